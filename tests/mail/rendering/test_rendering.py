import pytest

from app.core import paths
from app.core.errors import Invalid
from app.mail import outbox
from app.mail.rendering import rendering
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Compiled, validate
from app.models.mail import Format

READER = {
    "email": "ann@example.com",
    "first_name": "Ann",
    "metadata": {"city": "Bern", "items": ["tea", "cake"]},
    "unsubscribe_url": "https://x.test/u/1",
    "preference_center_url": "https://x.test/p/1",
    "organization": {"name": "Acme", "postal_address": "1 Main Street\nBern"},
}


def mjml(inside):
    return f"<mjml><mj-body><mj-section><mj-column>{inside}</mj-column></mj-section></mj-body></mjml>"


IN_EACH_FORMAT = {"markdown": str, "html": "<p>{}</p>".format, "mjml": lambda text: mjml(f"<mj-text>{text}</mj-text>")}


def render(body, kind="markdown", subject="News", **reader):
    mail = Compiled(Content(subject, body, Format(kind))).render(READER | reader)
    return mail.subject, "".join(mail.text), "".join(mail.html)


def fault(body, kind="markdown", subject="News"):
    with pytest.raises(Invalid) as raised:
        validate(Content(subject, body, Format(kind)), READER)
    return raised.value.errors


@pytest.mark.parametrize("kind", IN_EACH_FORMAT)
def test_a_value_stays_text(kind):
    name = '<b>"A" & *B*</b> [x](y) {{ email }}'

    _, text, html = render(IN_EACH_FORMAT[kind]("Hi {{ first_name }} of {{ metadata.city }}"), kind, first_name=name)

    assert "Hi &lt;b&gt;&#34;A&#34; &amp; *B*&lt;/b&gt; [x](y) {{ email }} of Bern" in html
    assert text.startswith(f"Hi {name} of Bern\n")


@pytest.mark.parametrize("kind", IN_EACH_FORMAT)
def test_the_footer_adds_the_link_and_the_address(kind):
    _, text, html = render(IN_EACH_FORMAT[kind]("Hello"), kind)

    for part in (text, html):
        assert ("https://x.test/u/1" in part, "1 Main Street" in part) == (True, True)
    assert "Unsubscribe" not in html.partition("</body>")[2]


def test_the_footer_repeats_nothing_that_the_template_has():
    _, text, html = render("[Leave]({{ unsubscribe_url }})\n\nAcme, 1 Main Street, Bern")

    assert text == "Leave: https://x.test/u/1\n\nAcme, 1 Main Street, Bern\n"
    assert (html.count("/u/1"), html.count("Main Street")) == (1, 1)


@pytest.mark.parametrize(
    "body",
    [
        "{% if false %}{{ unsubscribe_url }}{% endif %}",
        "<!-- {{ unsubscribe_url }} -->",
        '{% assign unsubscribe_url = "no" %}{{ unsubscribe_url }}',
        "<body>Hi{% if false %}</body>{% endif %}",
    ],
)
def test_a_link_that_the_reader_would_not_get_does_not_count(body):
    _, text, html = render(body, "html")

    assert 'href="https://x.test/u/1"' in html
    assert "Unsubscribe: https://x.test/u/1" in text


def test_markdown_becomes_styled_html_and_readable_text():
    body = """# Title

A [link](https://example.com/?a=1&b={{ metadata.city | url_encode }}) and {% raw %}{{ braces }}{% endraw %}.

1. One
2. Two
   - Inside

{% if metadata.missing %}
Hidden
{% endif %}

End"""
    _, text, html = render(body)

    assert text.partition("\n-- \n")[0] == (
        "Title\n\nA link ( https://example.com/?a=1&b=Bern ) and {{ braces }}.\n\n1. One\n2. Two\n  - Inside\n\nEnd\n"
    )
    assert '<h1 style="' in html
    assert "Hidden" not in html
    assert "@media (max-width: 480px)" in html


def test_liquid_can_stand_between_mjml_elements():
    _, text, html = render(mjml("{% for i in metadata.items %}<mj-text>Have {{ i }}</mj-text>{% endfor %}"), "mjml")

    assert text.split()[:4] == ["Have", "tea", "Have", "cake"]
    assert "Have cake" in html
    assert "googleapis" not in html


def test_tags_that_pair_up_only_in_the_html_still_give_a_text_part():
    body = '<a href="https://a.test{% if email %}">A</a>{% else %}">B<a href="{% endif %}">C</a>'

    assert render(body, "html")[1].startswith("A ( https://a.test )")


def test_a_subject_is_one_line_and_not_escaped():
    assert render("x", subject="Hi {{ first_name }}", first_name="A & B\r\nBcc: x\u2028y")[0] == "Hi A & B Bcc: x y"


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("markdown", "One\n\n{% if first_name %}\nFour", "Line 3: {% if %} has no {% endif %}."),
        ("markdown", "One\n{{ first_name\nThree {{ email }}", "Line 2: {{ is not closed with }}."),
        ("markdown", "One\n{% nonsense %}", "Line 2: Unexpected tag 'nonsense'."),
        ("markdown", "One\n{{ }}", "Line 2: There is nothing between {{ and }}."),
        ("html", "\n{% if false %}{{ email | shout }}{% endif %}", "Line 2: Unknown filter 'shout'."),
        ("html", "\n\n{% include '/etc/passwd' %}", "Line 3: Unexpected tag 'include'."),
        ("html", "{{ first_name | safe }}", "Line 1: Unknown filter 'safe'."),
        (
            "mjml",
            "<mjml>\n<mj-body>\n<mj-section>\n</mj-body></mjml>",
            "Line 3: This is not valid MJML: <mj-section> is",
        ),
        ("mjml", mjml("\n<mj-text align=left>x</mj-text>"), "Line 2: This is not valid MJML: an attribute"),
        ("mjml", mjml('\n\n<mj-include path="/etc/passwd" />'), "Line 3: This is not valid MJML"),
        ("mjml", "# Markdown", "Line 1: This is not valid MJML: it must start with <mjml>."),
        ("mjml", mjml("<div>" * 50_000), "Line 1: Elements are nested more than 200 deep."),
        ("markdown", "<div>" * 50_000, "Line 1: Elements are nested more than 200 deep."),
    ],
    ids=lambda value: value[:40],
)
def test_a_fault_is_reported_with_its_line(kind, body, message):
    assert fault(body, kind)["body"].startswith(message)


def test_a_fault_in_the_subject_is_reported_there():
    assert fault("Fine", subject="Hi {{ first_name") == {"subject": "{{ is not closed with }}."}


@pytest.mark.parametrize(
    "body",
    [
        "{% for i in (1..999999999999) %}{% endfor %}",
        "{% for a in (1..999) %}{% for b in (1..999) %}{% endfor %}{% endfor %}",
        "{% for i in (1..5000) %}{% assign x = i | plus: 1 %}{% endfor %}" * 2000,
        '{% if (1..999999999999) contains "a" %}{% endif %}',
        "{{ (1..999999999999) | join }}",
        '{% assign s = "ab" %}{% for i in (1..99) %}{% assign s = s | append: s %}{% endfor %}',
        '{% assign s = "ab" %}{% for i in (1..99) %}{% capture s %}{{ s }}{{ s }}{% endcapture %}{% endfor %}',
        '{% assign s = "aaaaaaaaaa" %}{% for i in (1..9) %}{% assign s = s | replace: "a", s %}{% endfor %}',
        "{% assign n = 9 %}{% for i in (1..99) %}{% assign n = n | times: n %}{% endfor %}",
        "{% for i in (1..5000) %}" + "x" * 1000 + "{% endfor %}",
    ],
    ids=lambda value: value[:60],
)
def test_a_template_that_would_run_for_ever_is_refused(body):
    assert "does too much work" in fault(body)["body"]


def test_a_template_cannot_reach_python():
    assert render("[{{ email.__class__ }}{{ organization.items }}{{ metadata.keys }}]")[1].startswith("[]")


def test_a_bare_url_in_markdown_is_a_link():
    _, text, html = render("See https://example.com/{{ metadata.city }}, not notes.md.")

    assert 'href="https://example.com/Bern"' in html
    assert text.startswith("See https://example.com/Bern , not notes.md.\n")


@pytest.mark.parametrize("name", sorted(each.parent.name for each in paths.TEMPLATES.glob("emails/*/subject.txt")))
def test_each_of_postwrens_own_mails_renders(name):
    rendered = rendering.compile_content(outbox.get_content(name)).render({}, footer=False)

    assert rendered.subject.strip()
