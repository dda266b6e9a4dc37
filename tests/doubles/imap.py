"""An IMAP server on loopback with one inbox, whose `mails` are by UID."""

import asyncio
from contextlib import suppress

LOGIN = ("bounces", "pass word")


class ImapServer:
    def __init__(self, tls=None):
        self.mails, self.fetched, self.deleted, self.uid_validity, self._tls = {}, [], set(), 1, tls

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        writer.write(b"* OK Ready\r\n")
        with suppress(OSError):
            while line := (await reader.readline()).decode().strip():
                tag, command = line.split(" ", 1)
                is_refused = command.startswith("LOGIN") and command != 'LOGIN "{}" "{}"'.format(*LOGIN)
                writer.write(self._data(*command.removeprefix("UID ").split()))
                writer.write(f"{tag} {'NO' if is_refused else 'OK'} Done\r\n".encode())
        writer.close()

    def _data(self, verb, *words):
        if verb == "FETCH":
            assert "PEEK" in words[1], "It would mark the mail as read."
            self.fetched.append(uid := int(words[0]))
            return b"* 1 FETCH (UID %d BODY[]<0> {%d}\r\n%s)\r\n" % (uid, len(self.mails[uid]), self.mails[uid])
        if verb == "SEARCH":
            first = min(int(words[1].partition(":")[0]), max(self.mails, default=0))
            return f"* SEARCH {' '.join(str(uid) for uid in self.mails if uid >= first)}\r\n".encode()
        if verb == "STORE":
            self.deleted.update(map(int, words[0].split(",")))
        if verb == "EXPUNGE":
            for uid in self.deleted.intersection(map(int, words[0].split(","))):
                del self.mails[uid]
        return {
            "CAPABILITY": b"* CAPABILITY IMAP4rev1 UIDPLUS\r\n",
            "SELECT": b"* %d EXISTS\r\n* OK [UIDVALIDITY %d] Ok\r\n" % (len(self.mails), self.uid_validity),
            "LOGOUT": b"* BYE\r\n",
        }.get(verb, b"")
