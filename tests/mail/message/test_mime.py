import re
from email.header import decode_header, make_header
from email.utils import quote
from uuid import uuid4

import dkim
from hypothesis import example, given
from hypothesis import strategies as st

from app.mail.message import dkim as ours
from app.mail.message.mime import OutgoingMail, Sender
from app.mail.rendering.rendering import Rendered, one_line
from app.mail.rendering.sandbox import Static
from tests.doubles.smtp import Received

AWKWARD = st.lists(st.sampled_from([" ", "\t", "\n", ".", "=", "é", "🎉", "x" * 37, "--=_postwren", "=?", '"', "\\"]))
TEXT = AWKWARD.map("".join) | st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\r"), max_size=200)


def compose(subject="News", pieces=("Hello",), name="Acme", to="ann@example.com", url=None, signer=None):
    sender = Sender(name, "acme@example.org", list_id="acme.example.org")
    message = OutgoingMail(sender, uuid4().hex, to, Rendered(subject, list(pieces), list(pieces)), url).as_message()
    if signer:
        signer.sign(message)
    return Received(message.sender, message.recipient, message.raw)


@given(st.lists(TEXT | TEXT.map(lambda text: Static(text * 3)), max_size=6))
@example(["x" * 75 + " \n", Static("y" * 76 * 2), "."])
def test_pieces_decode_to_the_same_text_in_short_ascii_lines(pieces):
    mail = compose(pieces=pieces)

    assert mail.text == mail.html == "".join(pieces)
    assert mail.raw.isascii()
    assert b"\n." not in mail.raw
    assert not re.search(rb"(?<!\r)\n|\r(?!\n)", mail.raw)
    assert max(map(len, mail.raw.split(b"\r\n"))) <= 76


@given(TEXT.map(one_line).filter(bool))
@example("Grüße")
@example("=?utf-8?q?not_encoded?=")
@example('Acme, "the" <boss@example.net>')
def test_a_subject_and_a_name_decode_to_the_same_text_and_add_no_header(text):
    mail = compose(subject=text, name=text[:40])

    assert mail.parsed["Subject"] == text
    assert [address.addr_spec for address in mail.parsed["From"].addresses] == ["acme@example.org"]
    assert mail.parsed.keys() == compose().parsed.keys()


def test_a_long_accented_sender_name_survives():
    name = "Grüße vom Schweizerischen Verein für Käse, Brot und Süßes"

    assert str(make_header(decode_header(dict(compose(name=name).parsed.raw_items())["From"]))).startswith(name)


def test_a_long_unsubscribe_url_is_written_plainly():
    url = "https://news.example.com/u/" + "a" * 93

    raw = compose(url=url).raw

    assert f"\r\nList-Unsubscribe: <{url}>\r\nList-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n".encode() in raw


def test_an_international_domain_goes_out_in_ascii():
    mail = compose(to="ann@bücher.example")

    assert mail.to == mail.parsed["To"] == "ann@xn--bcher-kva.example"


PRIVATE_KEY, PUBLIC_KEY = ours.generate_key()
SIGNER = ours.Signer("example.org", "pw1", PRIVATE_KEY)
ANYTHING = TEXT | st.text(max_size=500) | st.sampled_from(["a\r\nBcc: x@example.com", "aa " + "x" * 497, "é" * 500])


def verifies(raw):
    return dkim.verify(
        raw, dnsfunc=lambda name, **_: name == b"pw1._domainkey.example.org." and f"p={PUBLIC_KEY}".encode()
    )


@given(ANYTHING, ANYTHING, TEXT, st.sampled_from(["ann@example.com", "zoë@bücher.example"]))
def test_any_mail_is_signed_soundly_and_reads_back_the_same(name, subject, body, to):
    name, subject = name[:100], one_line(subject) or "News"

    mail = compose(subject, [body], name, to, "https://example.org/u/1", SIGNER)

    assert verifies(mail.raw)
    assert (mail.parsed["Subject"], mail.text) == (subject, body)
    # The newer parser puts a space between encoded words of a name, which RFC 2047 says to drop.
    shown = str(make_header(decode_header("".join(dict(mail.parsed.raw_items())["From"].splitlines()))))
    assert shown in (f"{one_line(name)} <acme@example.org>", f'"{quote(one_line(name))}" <acme@example.org>')
    assert mail.parsed.keys() == compose(url="https://example.org", signer=SIGNER).parsed.keys()
    assert max(map(len, mail.raw.split(b"\r\n"))) <= 998


def test_the_signature_covers_the_body_and_the_unsubscribe_headers():
    raw = compose(url="https://example.org/u/1", signer=SIGNER).raw

    for old, new in (
        (b"/u/1", b"/u/2"),
        (b"One-Click", b"Two-Click"),
        (b"Hello", b"Hallo"),
        (b"To: ", b"Subject: X\r\nTo: "),
    ):
        assert not verifies(raw.replace(old, new, 1))
