"""Markup, Markdown, Liquid, Jinja, a formula and a line break in every free-text field, followed to where they show."""

import csv
import io
import json
import re
import zipfile
from datetime import timedelta
from email import message_from_bytes, policy
from urllib.parse import urlencode
from xml.etree import ElementTree

from selectolax.lexbor import LexborHTMLParser

from app.core import paths
from app.mail import outbox
from app.models.handles import across_tenants
from tests.support.routes.sitemap import populate

WORDS = """=1+1" xq ' xq ></title></textarea><xq>[a](/xq){{ 42 }}ran{% if %}{# #}\r\nX-Q: 1"""
# Shown in one piece, this was neither run nor escaped twice.
INTACT = "<xq>[a](/xq){{ 42 }}ran{% if %}{# #}"


def check_text(text, where):
    assert "42ran" not in text, f"{where} ran a template"
    assert not re.search("&(amp;)?lt;xq", text), f"{where} escapes too often"


def check_html(html, where):
    """Returns what it shows, with its frames and fields."""
    tree = LexborHTMLParser(html)
    assert [each.html[:200] for each in tree.css("xq, [xq], a[href='/xq']")] == [], where
    inner = [check_html(frame.attributes["srcdoc"], f"a frame of {where}") for frame in tree.css("iframe[srcdoc]")]
    for snippet in tree.css("textarea[readonly]"):  # HTML to be pasted into a site.
        inner.append(check_html(snippet.text(), f"the snippet of {where}"))
        snippet.decompose()
    values = [value or "" for each in tree.css("*") for name, value in each.attributes.items() if name != "srcdoc"]
    shown = " ".join([tree.root.text(), *values, *inner])
    check_text(shown, where)
    return shown


def check_file(name, content):
    """`name` ends in the file's kind. Returns its text."""
    if name.endswith("zip"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return " ".join(check_file(each, archive.read(each)) for each in archive.namelist())
    if name.endswith("html"):
        return check_html(content.decode(), name)
    if name.endswith("xml"):
        feed = ElementTree.fromstring(content)
        assert [each for each in feed.iter() if each.tag.endswith("xq") or "xq" in each.attrib] == []
        texts = [check_html(each.text, name) if each.get("type") == "html" else each.text or "" for each in feed.iter()]
    elif name.endswith("csv"):
        rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))
        assert len({len(row) for row in rows}) == 1, f"{name} has a broken row"
        texts = [cell for row in rows for cell in row]
        assert [cell for cell in texts if cell.lstrip().startswith("=")] == [], f"{name} has a formula"
    elif name.endswith(("json", "jsonl")):
        documents = content.splitlines() if name.endswith("jsonl") else [content]
        # Stored mail is HTML, and so is rightly escaped.
        return " ".join(str(json.loads(each)) for each in documents)
    else:
        return ""
    text = " ".join(texts)
    check_text(text, name)
    return text


def check_answer(page):
    where = f"{page.response.request.method} {page.path}"
    assert page.status < 400 or page.path.startswith("/setup/"), (where, page.text)
    assert "X-Q" not in page.headers, where
    assert not any(re.search("[\r\n<]", value) for value in page.headers.values()), (where, page.headers)
    kind = page.headers.get("Content-Type", "").partition(";")[0]
    return check_file(f"{where} as {kind}", page.response.content)


def check_mail(raw):
    mail = message_from_bytes(raw, policy=policy.default)
    where = f"the mail {mail['Subject']!r}"
    assert ("X-Q" in mail, mail.defects) == (False, []), where
    assert [len(mail[name].addresses) for name in ("From", "To")] == [1, 1], where
    text, html = (mail.get_body((kind,)).get_content() for kind in ("plain", "html"))
    check_text(" ".join([text, *map(str, mail.values())]), where)
    assert (INTACT in check_html(html, where)) == (INTACT in text), where
    return text


async def test_in_pages_headers_exports_and_mail(shop, smtp, create_records, routes):
    sitemap, owner = await populate(shop, smtp, create_records, WORDS), shop.owner
    searched = urlencode({"q": WORDS, "actor": WORDS})
    sitemap.states += [f"{path}?{searched}" for path in ("subscribers", "mail-log", "suppressions", "audit-log")]
    sitemap.states += [f"/platform/users?{searched}", "subscribers/export?format=jsonl"]
    typed = dict.fromkeys(("name", "title", "introduction", "farewell", "wording"), WORDS)
    letter = {"subject": "{{ first_name }}", "body": "{{ last_name }}", "reader": "ann.lee@example.com"}
    previews = ("forms/preview", "reader-pages/preview", f"campaigns/{sitemap.ids['campaign_id']}/preview")

    answers = [await owner.get(path, follow=False) for path in sitemap.paths(routes)]
    answers += [await owner.post(path, htmx=True, **typed, **letter) for path in previews]
    answers += [await owner.post("privacy/export", email="ann.lee@example.com")]
    shown = {page.path.removeprefix("/o/shop/") for page in answers if INTACT in check_answer(page)}
    mailed = {mail.to for mail in smtp.received if INTACT in check_mail(mail.raw)}

    assert len(shown) > 90
    assert shown >= {"subscribers/export", "audit-log/export", "ownership/export", "/archive/shop/feed.xml", *previews}
    assert mailed >= {"ann.lee@example.com", "waiting@example.com", "ann.lee@invited.example.com", owner.email}


async def test_in_a_toast_and_a_refusal(acme):
    created, refused = [await acme.owner.post("tags", name=WORDS) for _ in "12"]

    assert (created.status, refused.status) == (200, 422)
    assert "</textarea><xq>" in created.toast
    assert all(INTACT in check_html(page.response.text, page.path) for page in (created, refused))


async def test_in_each_mail_from_the_installation(site, smtp):
    folders = [body.parent for body in (paths.TEMPLATES / "emails").glob("*/body.md")]
    async with across_tenants(site.database) as platform:
        for folder in folders:
            source = (folder / "subject.txt").read_text() + (folder / "body.md").read_text()
            variables = dict.fromkeys(re.findall(r"\{\{ (\w+)", source), WORDS) | {"url": "https://example.com/"}
            outbox.queue(platform, folder.name, f"{folder.name}@example.com", timedelta(hours=1), **variables)
    await site.deliver()

    assert [mail.to for mail in smtp.received if INTACT not in check_mail(mail.raw)] == []
    assert len(smtp.received) == len(folders) > 10
