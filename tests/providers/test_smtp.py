import asyncio

import pytest
import trustme

from app.core.config.setting_values import Server
from app.mail.message.mime import Message
from app.providers.results import ACCEPTED, Deferred, ProviderError, Refused, Rejected, SenderRefused
from app.providers.smtp import wire
from app.providers.smtp.connection import ConfirmationTimeout, SmtpConnection
from tests.conftest import settings_for
from tests.doubles.smtp import MailServer

LOGIN = ("postwren", "pass word")


def message(to="ann@example.com", body=b"Hello\r\n"):
    return Message("acme@example.org", to, "News", f"To: {to}\r\n".encode(), [b"\r\n", body])


def connection_to(server, **options):
    return SmtpConnection(
        settings_for("postgres://"), Server("127.0.0.1", server.port, **options), ConfirmationTimeout()
    )


async def send(server, *messages, **options):
    connection = connection_to(server, **options)
    try:
        return [(await connection.send([each]))[0] for each in messages or [message()]]
    finally:
        await connection.close()


@pytest.mark.parametrize("pipelining", [True, False])
async def test_one_connection_carries_many_mails_unchanged(pipelining):
    mails = [message(body=b"One.\r\n\r\nTwo\r\n"), message("bo@example.com")]
    async with MailServer(pipelining=pipelining) as server:
        await send(server, *mails)

    assert [mail.raw for mail in server.received] == [mail.raw for mail in mails]
    assert len(server.connections) == 1


@pytest.mark.parametrize("mode", ["starttls", "implicit_tls"])
@pytest.mark.parametrize("login", [LOGIN, None])
async def test_mail_goes_over_tls(server_tls, mode, login):
    username, password = login or (None, None)
    async with MailServer(login=login, **{mode: server_tls()}) as server:
        await send(
            server, message(), message(), implicit_tls=mode == "implicit_tls", username=username, password=password
        )

    assert [mail.was_encrypted for mail in server.received] == [True, True]
    assert server.logins == ([login] if login else [])


@pytest.mark.parametrize("mode", ["starttls", "implicit_tls"])
@pytest.mark.parametrize("flaw", ["unknown authority", "other name"])
async def test_a_bad_certificate_stops_everything(server_tls, mode, flaw):
    bad = server_tls(by=trustme.CA()) if flaw == "unknown authority" else server_tls("other.test")
    async with MailServer(**{mode: bad}) as server:
        with pytest.raises(ProviderError, match="certificate"):
            await send(server, implicit_tls=mode == "implicit_tls", username="u", password="p")

    assert server.received == server.logins == []


async def test_a_password_is_never_sent_unencrypted():
    async with MailServer(login=LOGIN) as server:
        with pytest.raises(ProviderError, match="STARTTLS"):
            await send(server, username=LOGIN[0], password=LOGIN[1])

    assert server.logins == []


async def test_a_wrong_password_is_the_servers_trouble_and_not_the_recipients(server_tls):
    async with MailServer(login=LOGIN, starttls=server_tls()) as server:
        with pytest.raises(ProviderError, match="user name or password"):
            await send(server, username="postwren", password="wrong")


@pytest.mark.parametrize("pipelining", [True, False])
@pytest.mark.parametrize(
    ("stage", "reply", "meaning"),
    [
        ("on_sender", "553 5.7.1 Not your address", Rejected),
        ("on_recipient", "550 5.1.1 No such user", Refused),
        ("on_recipient", "450 4.7.1 Slow down", Deferred),
        ("on_recipient", "530 5.7.0 Log in first", Rejected),
        ("on_recipient", "550 5.1.0 <acme@example.org>: Sender address rejected: User unknown", SenderRefused),
        ("on_recipient", "554 5.7.1 <a@example.com>: Relay access denied", SenderRefused),
        ("on_recipient", "552 5.2.2 Mailbox quota exceeded", Refused),
        ("on_data", "554 5.7.1 Looks like spam", Refused),
        ("on_data", "451 4.3.0 Try later", Deferred),
        ("on_data", "454 Throttling failure: Daily message quota exceeded.", Rejected),
        ("on_data", "550 5.4.5 Daily user sending limit exceeded", Rejected),
    ],
)
async def test_a_refusal_is_understood_and_the_next_mail_goes(pipelining, stage, reply, meaning):
    async with MailServer(pipelining=pipelining) as server:
        connection = connection_to(server)
        setattr(server, stage, lambda _: reply)
        try:
            [verdict] = await connection.send([message()])
        except ProviderError as trouble:
            verdict = trouble

        setattr(server, stage, lambda _: None)
        await connection.send([message("bo@example.com")])
        await connection.close()

    assert (type(verdict), reply in str(verdict), server.recipients) == (meaning, True, ["bo@example.com"])
    assert len(server.connections) == 1 or meaning is Rejected


async def test_a_connection_lost_after_the_final_dot_is_tried_later():
    async def hang_up(connection):
        connection.transport.abort()

    async with MailServer() as server:
        server.after_keeping = hang_up
        [verdict] = await send(server)

    assert (type(verdict), len(server.received)) == (Deferred, 1)


async def test_a_server_that_hangs_before_the_mail_is_left_for_a_new_connection(monkeypatch):
    monkeypatch.setattr(wire, "COMMAND_SECONDS", 1)
    async with MailServer() as server:
        connection = connection_to(server)
        await connection.send([message()])
        server.connections[0].transport.pause_reading()

        verdicts = [await connection.send([message("bo@example.com")]) for _ in range(2)]
        await connection.close()

    assert verdicts == [[Deferred("The mail server did not answer in time.")], [ACCEPTED]]


async def test_the_timeout_grows_for_a_server_that_is_always_slow_to_confirm(monkeypatch):
    monkeypatch.setattr("app.providers.smtp.connection._MIN_CONFIRM_SECONDS", 1)
    async with MailServer() as server:
        server.after_keeping = lambda _: asyncio.sleep(3)

        verdicts = await send(server, message(), message())

    assert [type(verdict) for verdict in verdicts] == [Deferred, type(ACCEPTED)]


async def test_a_non_ascii_address_needs_a_server_that_can_carry_it():
    async with MailServer(utf8=True) as able, MailServer() as unable:
        await send(able, message("zoë@example.com"))
        refusal, _ = await send(unable, message("zoë@example.com"), message())

    assert "SMTPUTF8" in refusal.reason
    assert (able.recipients, unable.recipients) == (["zoë@example.com"], ["ann@example.com"])
