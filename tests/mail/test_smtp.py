import ssl

import pytest
import trustme

from app.core.settings import SmtpServer
from app.mail import smtp
from app.mail.mime import Message
from app.mail.smtp import Deferred, Refused, ServerTrouble, SmtpConnection
from tests.doubles.smtp import MailServer

LOGIN = ("postwren", "pass word")


def message(to="ann@example.com", body=b"Hello\r\n"):
    return Message("acme@example.org", to, "News", f"To: {to}\r\n".encode(), [b"\r\n", body])


async def send(server, *messages, **options):
    connection = SmtpConnection(SmtpServer("127.0.0.1", server.port, **options), "postwren.test")
    try:
        for each in messages or [message()]:
            await connection.send(each)
    finally:
        connection.close()


def certificate(authority, name="127.0.0.1"):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    return context


@pytest.fixture
def trusted(monkeypatch):
    authority = trustme.CA()
    with authority.cert_pem.tempfile() as path:
        monkeypatch.setenv("SSL_CERT_FILE", path)
        smtp._tls_context.cache_clear()
        yield authority
    smtp._tls_context.cache_clear()


@pytest.mark.parametrize("pipelining", [True, False])
async def test_one_connection_carries_many_mails_unchanged(pipelining):
    mails = [message(body=b"One.\r\n\r\nTwo\r\n"), message("bo@example.com")]
    async with MailServer(pipelining=pipelining) as server:
        await send(server, *mails)

    assert [mail.raw for mail in server.received] == [mail.raw for mail in mails]
    assert len(server.connections) == 1


@pytest.mark.parametrize("mode", ["starttls", "implicit_tls"])
@pytest.mark.parametrize("login", [LOGIN, None])
async def test_mail_goes_over_tls(trusted, mode, login):
    username, password = login or (None, None)
    async with MailServer(login=login, **{mode: certificate(trusted)}) as server:
        await send(
            server, message(), message(), implicit_tls=mode == "implicit_tls", username=username, password=password
        )

    assert [mail.was_encrypted for mail in server.received] == [True, True]
    assert server.logins == ([login] if login else [])


@pytest.mark.parametrize("mode", ["starttls", "implicit_tls"])
@pytest.mark.parametrize("flaw", ["unknown authority", "other name"])
async def test_a_bad_certificate_stops_everything(trusted, mode, flaw):
    bad = certificate(trustme.CA()) if flaw == "unknown authority" else certificate(trusted, "other.test")
    async with MailServer(**{mode: bad}) as server:
        with pytest.raises(ServerTrouble, match="certificate"):
            await send(server, implicit_tls=mode == "implicit_tls", username="u", password="p")

    assert server.received == server.logins == []


async def test_a_password_is_never_sent_unencrypted():
    async with MailServer(login=LOGIN) as server:
        with pytest.raises(ServerTrouble, match="STARTTLS"):
            await send(server, username=LOGIN[0], password=LOGIN[1])

    assert server.logins == []


async def test_a_wrong_password_is_the_servers_trouble_and_not_the_recipients(trusted):
    async with MailServer(login=LOGIN, starttls=certificate(trusted)) as server:
        with pytest.raises(ServerTrouble, match="user name or password"):
            await send(server, username="postwren", password="wrong")


@pytest.mark.parametrize("pipelining", [True, False])
@pytest.mark.parametrize(
    ("stage", "reply", "meaning"),
    [
        ("on_sender", "553 5.7.1 Not your address", ServerTrouble),
        ("on_recipient", "550 5.1.1 No such user", Refused),
        ("on_recipient", "450 4.7.1 Slow down", Deferred),
        ("on_recipient", "530 5.7.0 Log in first", ServerTrouble),
        ("on_data", "554 5.7.1 Looks like spam", Refused),
        ("on_data", "451 4.3.0 Try later", Deferred),
    ],
)
async def test_a_refusal_is_understood_and_the_next_mail_goes(pipelining, stage, reply, meaning):
    async with MailServer(pipelining=pipelining) as server:
        connection = SmtpConnection(SmtpServer("127.0.0.1", server.port), "postwren.test")
        setattr(server, stage, lambda _: reply)
        with pytest.raises(meaning, match=reply):
            await connection.send(message())

        setattr(server, stage, lambda _: None)
        await connection.send(message("bo@example.com"))
        connection.close()

    assert server.recipients == ["bo@example.com"]


async def test_a_connection_lost_after_the_final_dot_is_tried_later():
    async def hang_up(connection):
        connection.transport.abort()

    async with MailServer() as server:
        server.after_keeping = hang_up
        with pytest.raises(Deferred, match="lost"):
            await send(server)

    assert len(server.received) == 1


async def test_a_non_ascii_address_needs_a_server_that_can_carry_it():
    async with MailServer(utf8=True) as able, MailServer() as unable:
        await send(able, message("zoë@example.com"))
        with pytest.raises(Refused, match="non-ASCII"):
            await send(unable, message("zoë@example.com"))

    assert (able.recipients, unable.recipients) == (["zoë@example.com"], [])
