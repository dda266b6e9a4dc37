"""No punctuation touches a link in a text part. linkify-it-py, which finds links as mail programs do, is the judge."""

from dataclasses import replace
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from linkify_it import LinkifyIt

from app.core import paths
from app.core.text.languages import LANGUAGES
from app.mail import outbox
from app.mail.links import text_links
from app.mail.rendering import rendering
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Compiled
from app.models.mail import Format
from app.readers import mails
from tests.mail.rendering.test_rendering import IN_EACH_FORMAT, READER, render

URL = "https://example.com/a?b=1"
JUDGE = LinkifyIt(options={"fuzzy_email": False})
FORMS = ['<a href="URL">Go</a>', '<a href="URL">URL</a>', '<a href="URL"><img src="a.png"></a>', "URL"]
AROUND = [("", ""), ("See ", "."), ("(", ")"), ("(see ", ")."), ("“", "”,"), ("Here:", "!"), ("a—", "—b"), ("", "。次")]


def links_in(text):
    """Each must have white space on both sides."""
    found = JUDGE.match(text) or []
    for link in found:
        assert text[link.index - 1 : link.index].strip() + text[link.last_index :][:1].strip() == "", text
    return [link.raw for link in found]


def text_of(body, kind="markdown", **reader):
    return render(body, kind, **reader)[1].partition("\n-- \n")[0].strip()


@given(
    kind=st.sampled_from(list(IN_EACH_FORMAT)),
    form=st.sampled_from(FORMS),
    around=st.sampled_from(AROUND),
    url=st.sampled_from([URL, "{{ site }}", "https://example.com/a?b={{ one }}", "{{- site -}}"]),
    condition=st.sampled_from([("", ""), ("{% if site %}", "{% endif %}")]),
)
def test_a_link_is_found_whole_wherever_it_stands(kind, form, around, url, condition):
    link = form.replace("URL", url)
    body = IN_EACH_FORMAT[kind](f"{around[0]}{condition[0]}{link}{condition[1]}{around[1]}")

    assert set(links_in(text_of(body, kind, site=URL, one="1"))) == {URL}


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (f"[Sign in]({URL}){{.button}}\n\nBye", f"Sign in: {URL}\n\nBye"),
        (f"[Curious?]({URL})", f"Curious? {URL}"),
        (f"Read [this]({URL}), then rest.", f"Read this ( {URL} ), then rest."),
        (f"[example.com]({URL})", f"example.com ( {URL} )"),
        ("See www.example.com.", "See www.example.com ."),
        ("Ask <us@example.com>.", "Ask us@example.com ."),
        ("(At https://example.com/A_(b)).", "(At https://example.com/A_(b) )."),
        (f'Run `curl "{URL}"`.', f'Run curl "{URL}".'),
        (f"{{% for n in (1..2) %}}[Go]({URL}){{% endfor %}}", f"Go ( {URL} )Go ( {URL} )"),
        ('<a href="{{- site -}}">Go</a>\n\nBye', "Go: https://example.com\n\nBye"),
        ("[{{ site }}]({{ site }}).", "https://example.com ."),
        ("“https://example.com/L’Oréal?a=b|c”", "“ https://example.com/L%E2%80%99Or%C3%A9al?a=b%7Cc ”"),
        ("{{ note }}", f"Mine ( {URL} )."),
        ("[Go]({{ site }}/{{ name }}/x) on", "Go ( https://example.com/Jr./x ) on"),
    ],
)
def test_how_a_link_reads(body, text):
    assert text_of(body, note=f"Mine ({URL}).", site="https://example.com", name="Jr.") == text


@pytest.mark.parametrize("path", ["Acme_Inc.", "a b", "what!", "a)b", "A\N{EN DASH}B", "it's"])
def test_punctuation_that_belongs_to_a_link_stays_in_it(path):
    [link] = links_in(text_of(f'<p><a href="https://example.com/{path}">Go</a>.</p>', "html"))

    assert unquote(link) == f"https://example.com/{path}"


@pytest.mark.parametrize("language", LANGUAGES)
def test_readers_mail_and_the_footer_are_clean(language):
    organization = {"name": "Acme", "postal_address": "Bern (https://example.com/imprint)"}
    variables = READER | {"language": language, "organization": organization, "view_in_browser_url": f"{URL}2"}

    for wording in (mails.CONFIRMATION, mails.ACCESS, mails.NEW_ADDRESS):
        mail = Compiled(wording.content(language)).render(variables, {f"{wording.name}_url": URL})
        assert len(links_in("".join(mail.text))) == 5


def test_the_installations_mail_is_clean():
    for file in (paths.TEMPLATES / "emails").glob("*/body.md"):
        mail = rendering.compile_content(outbox.get_content(file.parent.name)).render({"url": URL}, footer=False)

        assert links_in("".join(mail.text)) == [URL] * file.read_text().count("{{ url }}")


def test_mail_that_was_stored_before_keeps_its_text():
    content = Content("News", f"[Go]({URL}) or {{{{ site }}}}.", Format.MARKDOWN)
    stored = {name: value for name, value in content.to_json().items() if name != "text_version"}

    mail = Compiled(Content.from_json(stored)).render({"site": URL}, footer=False)

    assert "".join(mail.text) == f"Go ({URL}) or {URL}.\n"
    assert Content.from_json(content.to_json()) == content != replace(content, text_version=1)


def test_a_summary_has_the_words_without_their_links():
    assert text_links.remove_links(text_of(f"Read [this]({URL}), and [that]({URL})")) == "Read this, and that"
