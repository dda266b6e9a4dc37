import re
from email.header import decode_header, make_header
from uuid import uuid4

from hypothesis import example, given
from hypothesis import strategies as st

from app.mail.mime import Sender
from app.mail.rendering import Rendered, one_line
from app.mail.sandbox import Static
from tests.doubles.smtp import Received

AWKWARD = st.lists(st.sampled_from([" ", "\t", "\n", ".", "=", "é", "🎉", "x" * 37, "--=_postwren", "=?", '"', "\\"]))
TEXT = AWKWARD.map("".join) | st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\r"), max_size=200)


def compose(subject="News", pieces=("Hello",), name="Acme", to="ann@example.com", url=None):
    sender = Sender(name, "acme@example.org", list_id="acme.example.org")
    message = sender.compose(uuid4(), to, Rendered(subject, list(pieces), list(pieces)), url)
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
