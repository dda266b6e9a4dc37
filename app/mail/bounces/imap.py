"""An IMAP inbox, as far as reading bounces needs one. It blocks, so it is for a thread."""

import imaplib
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from app.core.config.setting_values import Server
from app.core.config.settings import Settings
from app.core.errors import PostwrenError
from app.core.security import destinations, tls
from app.core.security.destinations import BadDestination
from app.mail.bounces.reports import MAX_BYTES

_SECONDS, _SESSION_SECONDS = 10, 45


class ImapError(PostwrenError):
    pass


class _Client(imaplib.IMAP4):
    """Connects through the guard, and does not let a server hold it for long or fill its memory."""

    def __init__(self, settings: Settings, server: Server) -> None:
        self._settings, self._server = settings, server
        self._deadline, self._bytes_left = time.monotonic() + _SESSION_SECONDS, 60 * MAX_BYTES
        super().__init__(server.host, server.port)

    def _create_socket(self, timeout: float | None) -> socket.socket:
        opened = destinations.connect(self._settings, self._server, _SECONDS)
        return tls.context().wrap_socket(opened, server_hostname=self.host) if self._server.implicit_tls else opened

    def read(self, size: int) -> bytes:
        self._spend(size)
        return super().read(size)

    def readline(self) -> bytes:
        line = super().readline()
        self._spend(len(line))
        return line

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0 or time.monotonic() > self._deadline:
            raise self.abort("It is too slow, or sends too much.")


class Inbox:
    def __init__(self, client: _Client) -> None:
        self._client = client
        _require_ok(client.select("INBOX"))
        self.uid_validity = int(client.response("UIDVALIDITY")[1][0] or 0)

    def list_uids_after(self, last: int) -> list[int]:
        found = b" ".join(filter(None, _require_ok(self._client.uid("SEARCH", f"UID {last + 1}:*"))))
        # "*" is the newest mail, even if that is older than `last`.
        return sorted(uid for uid in map(int, found.split()) if uid > last)

    def peek(self, uid: int) -> bytes:
        """Fetches a mail, and leaves it unread."""
        parts = _require_ok(self._client.uid("FETCH", str(uid), f"(BODY.PEEK[]<0.{MAX_BYTES}>)"))
        return next((part[1] for part in parts if isinstance(part, tuple)), b"")

    def delete(self, uids: list[int]) -> None:
        uid_set = ",".join(map(str, uids))
        _require_ok(self._client.uid("STORE", uid_set, "+FLAGS.SILENT", r"(\Seen \Deleted)"))
        # A plain EXPUNGE would also remove what a person has marked.
        if b"UIDPLUS" in _require_ok(self._client.capability())[0].split():
            _require_ok(self._client.uid("EXPUNGE", uid_set))


@contextmanager
def open_inbox(settings: Settings, server: Server) -> Iterator[Inbox]:
    client = None
    try:
        client = _Client(settings, server)
        is_on_this_machine = not server.is_tenants and server.host in ("localhost", "127.0.0.1", "::1")
        if not server.implicit_tls and not is_on_this_machine:
            client.starttls(tls.context())
        _log_in(client, server)
        yield Inbox(client)
    except BadDestination as error:
        raise ImapError(str(error)) from None
    except (OSError, ValueError, imaplib.IMAP4.error) as error:
        raise ImapError(_describe_error(str(error))) from None
    finally:
        if client:
            with suppress(OSError, imaplib.IMAP4.error):
                client.logout()


def _log_in(client: _Client, server: Server) -> None:
    username, password = server.username or "", server.password or ""
    try:
        if "AUTH=PLAIN" in client.capabilities:
            client.authenticate("PLAIN", lambda _: f"\0{username}\0{password}".encode())
        else:
            client.login('"' + username.replace("\\", "\\\\").replace('"', '\\"') + '"', password)
    except imaplib.IMAP4.abort:
        raise
    except imaplib.IMAP4.error:
        raise ImapError("The IMAP server refused the user name or password.") from None


def _require_ok(answer: tuple[str, list[Any]]) -> list[Any]:
    if answer[0] != "OK":
        raise ImapError("The IMAP server refused to open, search or change the inbox.")
    return answer[1]


def _describe_error(error: str) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in error:
        return "The IMAP server's certificate could not be verified."
    if "TLS not supported" in error:
        return "The IMAP server offers no STARTTLS, and a password is never sent unencrypted."
    return "The IMAP server cannot be reached, or does not speak IMAP in this way on this port."
