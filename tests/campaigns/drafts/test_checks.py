import pytest


@pytest.fixture
async def findings(acme, api, draft):
    await api.patch("settings", postal_address="1 Example Street")
    await acme.add_subscriber("ann@example.com", first_name="Ann", fields={"city": "Bern"})
    await acme.add_subscriber("bo@example.com")

    async def of(**given):
        found = (await api.read(f"{await draft(**given)}/checks"))["findings"]
        return [(each["code"], each["message"]) for each in found]

    return of


SOUND = """
Hello {{ first_name | default: "you" }}{% if first_name != blank %}, {{ first_name }}{% endif %}.
{% if metadata.city %}[In {{ metadata.city }}](https://example.com/{{ metadata.city }}){% endif %}
[Write](mailto:us@example.com), [call](tel:+41441234567), [leave]({{ unsubscribe_url }}), <https://müller.example/a>.
![A field](https://example.com/field.png) `[not](a link)` [Go](https://example.com:8443){.button}
"""


async def test_a_sound_mail_has_no_findings(findings):
    assert await findings(body=SOUND) == []


@pytest.mark.parametrize(
    ("body", "code", "said"),
    [
        ("{{ frist_name }}", "unknown_variable", "frist_name"),
        ("{{ organization.nmae }}", "unknown_variable", "organization.nmae"),
        ("{{ metadata.city | upcase }}", "empty_variable", "metadata.city is empty for 1 of 2 recipients"),
        ("{{ metadata['ci ty'] }}", "empty_variable", "empty for 2 of 2"),
        ("{% if first_name %}Dear {{ first_name }}{% endif %}", "empty_variable", "first_name is empty for 1"),
        ("[Go](www.example.com)", "malformed_link", "must start with https://"),
        ("{% if metadata.city %}[Go]({{ metadata.city }}){% endif %} Hi", "malformed_link", "for 1 of 2"),
        ("[Go]()", "malformed_link", "leads nowhere"),
        ("[Go](https://example,com)", "malformed_link", "no valid host"),
        ("[Go](https://https://example.com)", "malformed_link", "no valid host"),
        ("[Go](https://example.com/a b)", "malformed_link", "brackets will show"),
        ("{% if language == 'de' %}[Los](htps://example.com){% endif %} Hi", "malformed_link", "htps://"),
        ("![](https://example.com/a.png)", "missing_alt", "1 picture has no alt text"),
        ("word " * 21_000, "too_large", "Gmail hides"),
        ("{{ email | nonsense }}", "fault", "Line 1: Unknown filter"),
        (" ", "fault", "The body is empty"),
    ],
    ids=lambda value: value[:20],
)
async def test_each_slip_is_named(findings, body, code, said):
    [(found, message)] = await findings(body=body)

    assert (found, said in message) == (code, True), message


async def test_the_size_counts_tracked_links(api, findings):
    body = "[Go](https://example.com/a)\n" * 600
    assert await findings(body=body) == []

    await api.patch("settings", tracking=True)

    assert [code for code, _ in await findings(body=body)] == ["too_large"]


async def test_the_sender_and_the_plan_are_checked(site, acme, findings):
    await acme.owner.post("sending/domain", domain="example.org")
    await site.sql("UPDATE organizations SET postal_address = '', max_emails_per_month = 1")

    assert [code for code, _ in await findings(body="Hi")] == [
        "no_postal_address",
        "unverified_sender",
        "too_little_quota",
    ]


async def test_an_audience_that_send_would_refuse_is_a_finding(acme, api, findings):
    news = await acme.add_tag("news")
    path = f"campaigns/{(await acme.add_campaign(include=[news], body='Hi')).id}"
    await api.patch(f"tags/{news.id}", is_active=False)

    checked = await api.read(f"{path}/checks")

    assert (checked["can_send"], "is inactive" in checked["findings"][0]["message"]) == (False, True)
