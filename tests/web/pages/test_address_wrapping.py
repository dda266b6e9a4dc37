import random

from markupsafe import escape
from selectolax.lexbor import LexborHTMLParser

from app.web.pages.address_wrapping import mark_page


def test_a_long_address_wraps_at_its_joints_and_a_short_one_not_at_all():
    assert mark_page("<p>To ann@example.com, (maria.rossi+news@mail.example.org)</p>") == (
        '<p>To <span class="address">ann@example.com</span>, (<span class="address">'
        "maria<wbr>.rossi<wbr>+news<wbr>@mail<wbr>.example.org</span>)</p>"
    )


def test_a_long_domain_wraps_before_its_last_word():
    assert mark_page("<p>a@internationalbusiness.example</p>") == "<p>a<wbr>@internationalbusiness<wbr>.example</p>"


def test_no_text_and_no_value_changes():
    chance = random.Random(1)
    for _ in range(300):
        text = "".join(chance.choices(["a", "lt;", "@", "@", ".", "&", "<", ">", "'", '"', " ", "W" * 12], k=14))
        shown = escape(text)
        page = LexborHTMLParser(mark_page(f'<p title="{shown}">{shown}</p><textarea>{shown}</textarea>'))

        paragraph = page.css_first("p")
        assert [paragraph.text(), paragraph.attributes["title"], page.css_first("textarea").text()] == [text] * 3
