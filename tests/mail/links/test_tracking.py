"""Link rewriting, with a browser-grade HTML parser as the judge."""

from html import escape
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st
from liquid import Markup
from selectolax.lexbor import LexborHTMLParser

from app.core.errors import DeadLink
from app.mail.links import tracking
from app.mail.links.tracking import Tracker
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Compiled
from app.mail.rendering.sandbox import Static
from app.models.mail import Format
from tests.conftest import settings_for

SETTINGS, CAMPAIGN, MAIL = settings_for("postgres://nowhere/none"), uuid4(), uuid4()
OWN = ["http://postwren.test/u/token", "http://postwren.test/p/token", "http://postwren.test/v/a/b"]
OTHERS = ["mailto:a@example.com?subject=x&body=y", "tel:+41441234567", "#top", "/relative", "", "javascript:go()"]

bits = st.sampled_from(
    [*"a/?=&#%+ <>'\"é☃\\\t;", "&amp;", "&copy=1", "&copy;", "&#38;", "&#x26", "%2F", "&notes", "{{", "-->"]
)
web_urls = st.builds(
    lambda start, rest: start + "".join(rest),
    st.sampled_from(["https://example.com/", " HTTP://müller.example:81"]),
    st.lists(bits, max_size=8),
)


@st.composite
def anchors(draw):
    url, quote = draw(web_urls | st.sampled_from(OWN + OTHERS)), draw(st.sampled_from(['"', "'", ""]))
    written = escape(url) if draw(st.booleans()) else url.replace(quote or '"', "")
    if not quote:
        written = "".join(sign for sign in written if sign not in " \t>'") or "#"
    before = draw(st.sampled_from(["", ' title="a > href=b"', " data-href='https://example.net'", " download\n"]))
    after = draw(st.sampled_from(["", ' href="https://second.example"', " class=x"]))
    return (
        f"<{draw(st.sampled_from('aA'))}{before} "
        f"{draw(st.sampled_from(['href=', 'HREF = ']))}{quote}{written}{quote}{after}>text</a>"
    )


LINK = '<a href="https://example.org/">'
noise = st.sampled_from(
    [
        f"<!-- {LINK} -->",
        f"<style>/* {LINK} */</style>",
        f"<p title='{LINK}'></p>",
        "1 < 2 ",
        "<abbr href='https://example.org'>x</abbr>",
        "<a name=x></a>",
        "<!-->",
    ]
)
plain = st.builds(lambda url: f'<a href="{escape(url)}" style="a: b">text</a>', web_urls | st.sampled_from(OWN))
mails = st.lists(anchors() | plain | noise, max_size=5).map("".join)


@st.composite
def in_pieces(draw):
    """Cut anywhere, as Liquid may cut it."""
    html = draw(mails)
    cuts = sorted(draw(st.lists(st.integers(0, len(html)), max_size=6)))
    return [
        draw(st.sampled_from([Static, str, Markup]))(html[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)
    ]


def as_a_browser_reads(pieces):
    """Each link's address, and the page without them."""
    page, urls = LexborHTMLParser("<body>" + "".join(pieces)), []
    for link in page.css("a[href]"):
        urls.append((link.attributes["href"] or "").strip(" \t\n").replace("\t", ""))
        link.attrs["href"] = ""
    for picture in page.css("img"):
        picture.decompose()
    return urls, page.html


def followed(url):
    return tracking.parse_click(SETTINGS, *url.removeprefix("http://postwren.test/t/").split("/"))


@given(in_pieces())
def test_each_web_link_leads_where_it_did_and_nothing_else_changes(pieces):
    tracker = Tracker(SETTINGS, CAMPAIGN, {})
    meant, page = as_a_browser_reads(pieces)

    for _ in range(2):  # The second time, from what the tracker has kept.
        sent, sent_page = as_a_browser_reads(tracker.tracked(MAIL, pieces))

        assert sent_page == page
        for before, after in zip(meant, sent, strict=True):
            if before.lower().startswith("http") and before not in OWN:
                click = followed(after)
                assert (click.send_id, click.url, unquote(click.location)) == (MAIL, before, unquote(before))
                assert click.location.isascii()
            else:
                assert after == before


@given(web_urls)
def test_utm_parameters_leave_the_rest_of_a_url_alone(url):
    url = url.strip().replace("\t", "").replace(":81", ":81/")
    before, after = urlsplit(url), urlsplit(tracking.add_utm(url, {"utm_source": "a b&c"}))

    assert after._replace(query="") == before._replace(query="")
    assert after.query.startswith(before.query)
    assert parse_qsl(after.query) == [*parse_qsl(before.query), ("utm_source", "a b&c")]


def test_the_authors_own_utm_parameter_wins():
    marked = tracking.add_utm("https://example.com/?utm_source=mine#top", {"utm_source": "x", "utm_medium": "email"})

    assert marked == "https://example.com/?utm_source=mine&utm_medium=email#top"


def test_a_personal_link_has_a_label_with_nothing_personal_in_it():
    body = (
        "{% for n in (1..2) %}[Go](https://example.com/{{ n }}?who={{ email | url_encode }}){% endfor %} "
        "[Me]({{ site }})"
    )
    tracker, variables = (
        Tracker(SETTINGS, CAMPAIGN, {"utm_medium": "email"}),
        {"email": "a+b@example.com", "site": "https://ann.example"},
    )

    mail = Compiled(Content("Hi", body, Format.MARKDOWN)).render(
        variables, footer=False, rewrite=lambda pieces: tracker.tracked(MAIL, pieces)
    )

    assert [(click.url, click.label) for click in map(followed, as_a_browser_reads(mail.html)[0])] == [
        ("https://example.com/1?who=a%2Bb%40example.com&utm_medium=email", "https://example.com/…?who=…"),
        ("https://example.com/2?who=a%2Bb%40example.com&utm_medium=email", "https://example.com/…?who=…"),
        ("https://ann.example?utm_medium=email", "…"),
    ]


def test_no_altered_or_mixed_link_leads_anywhere():
    ours, theirs = (
        as_a_browser_reads(Tracker(SETTINGS, each, {}).tracked(MAIL, [LINK]))[0][0] for each in (CAMPAIGN, uuid4())
    )
    start = len("http://postwren.test/t/")
    altered = [
        ours[:at] + ("A" if ours[at] != "A" else "B") + ours[at + 1 :]
        for at in range(start, len(ours))
        if ours[at] != "/"
    ]

    for url in [*altered, ours[:-1], ours + "é", ours.rpartition("/")[0] + "/" + theirs.rpartition("/")[2]]:
        with pytest.raises(DeadLink):
            followed(url)
