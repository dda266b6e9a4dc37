"""The guard's decision is tested as a function, and its wiring against a receiver that the test started."""

from ipaddress import ip_address

import trustme

from app.core.security import destinations
from tests.doubles.receiver import Receiver
from tests.support.clients.api_client import error_locations

NOT_PUBLIC = """127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.0.9 100.64.0.1 192.0.0.170 198.18.0.1
    224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 fec0::1 ff02::1
    ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1"""


def test_only_public_addresses_pass():
    public = ["93.184.216.34", "2606:2800:220:1::1", "::ffff:93.184.216.34", "64:ff9b::5db8:d822"]

    assert [each for each in [*NOT_PUBLIC.split(), *public] if destinations.is_public(ip_address(each))] == public


def test_a_private_host_is_recognised_in_any_spelling():
    private = ["localhost", "app.localhost.", "127.1", "0x7f000001", "2130706433", "::1"]

    assert list(filter(destinations.is_plainly_private, [*private, "example.com", "93.184.216.34"])) == private


async def test_a_bad_or_private_url_is_refused_when_saved(api):
    async with Receiver() as receiver:
        for url in (
            receiver.url,
            "ftp://example.com",
            "example.com",
            "https://a:b@example.com",
            "https://example.com:99999",
        ):
            assert error_locations(await api.post("webhooks", url=url, events=["campaign.sent"])) == [
                ["body", "url"]
            ], url


async def test_a_name_is_checked_on_every_call(site, acme, api):
    async with Receiver() as receiver:
        endpoint = await acme.add_endpoint(f"http://receiver.test:{receiver.port}/hook")
        await acme.add_subscriber("ann@example.com")
        await site.dispatch()
        result = await api.create(f"webhooks/{endpoint.id}/test")

    assert (receiver.calls, result["success"]) == ([], False)
    assert await site.sql("SELECT DISTINCT error FROM webhook_deliveries") == [(destinations.NOT_PUBLIC,)]


async def test_it_connects_to_the_checked_address_and_verifies_the_name(acme, api, receiver, server_tls):
    async with Receiver(server_tls("receiver.test")) as secure, Receiver(server_tls(by=trustme.CA())) as unknown:
        by_name = await acme.add_endpoint(f"https://receiver.test:{secure.port}/hook?a=1")
        by_address = await acme.add_endpoint(f"https://127.0.0.1:{secure.port}/hook")
        untrusted = await api.create(
            f"webhooks/{(await acme.add_endpoint(f'https://127.0.0.1:{unknown.port}')).id}/test"
        )
        results = [await api.create(f"webhooks/{each.id}/test") for each in (by_name, by_address)]

    assert [result["success"] for result in (untrusted, *results)] == [False, True, False]
    assert "certificate" in untrusted["error"]
    assert [(call.path, call.headers["host"]) for call in secure.calls] == [
        ("/hook?a=1", f"receiver.test:{secure.port}")
    ]


async def test_no_redirect_is_followed_and_little_of_an_answer_is_kept(site, acme, api, receiver):
    endpoint = await acme.add_endpoint(receiver.url)
    receiver.answers = [(307, {"Location": "/elsewhere"}, b"\x00\xff" + b"x" * 1_000_000)]

    result = await api.create(f"webhooks/{endpoint.id}/test")

    assert (result["error"], len(receiver.calls)) == ("It answered 307. Redirects are not followed.", 1)
    assert await site.value("SELECT length(response_body) FROM webhook_deliveries") < 2_001
