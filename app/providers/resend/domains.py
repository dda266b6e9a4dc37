"""Sending domains at Resend, which makes the keys and checks the records."""

import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import quote

from app.core.errors import Invalid
from app.providers.base import DnsRecord, RecordState
from app.providers.resend.api import BadRequest, ResendApi

_REMARKS = {
    "failed": "Resend did not find it within 72 hours.",
    "temporary_failure": "Resend no longer finds it.",
}


class ResendDomains(ResendApi):
    def __init__(self, base_url: str, key: str, *, is_own_account: bool) -> None:
        super().__init__(base_url, key)
        self._is_own_account = is_own_account
        digest = hashlib.sha256(repr((key,)).encode()).hexdigest()[:32]
        self.scope = f"own resend {digest}" if is_own_account else "resend"

    async def register(self, name: str) -> str:
        async with self._session():
            try:
                return str((await self.call("POST", "/domains", {"name": name}))["id"])
            except BadRequest:
                # In the installation's account, a domain that is there already is someone else's.
                existing = (await self.call("GET", "/domains"))["data"] if self._is_own_account else []
                if found := next((each["id"] for each in existing if each["name"] == name), None):
                    return str(found)
                raise

    async def check(self, domain_id: str, name: str) -> tuple[bool | None, list[DnsRecord]]:
        async with self._session():
            domain = await self.call("GET", _path(domain_id))
            if domain["status"] not in ("verified", "pending", "temporary_failure"):
                await self.call("POST", f"{_path(domain_id)}/verify")
                domain = await self.call("GET", _path(domain_id))
        records = [_parse_record(each, name) for each in domain.get("records") or ()]
        if domain["status"] == "partially_verified":  # Receiving or tracking may be the part that is missing.
            return all(record.state is RecordState.RIGHT for record in records if record.is_required), records
        return None if domain["status"] == "temporary_failure" else domain["status"] == "verified", records

    async def unregister(self, domain_id: str) -> None:
        async with self._session():
            with suppress(BadRequest):  # It is gone already.
                await self.call("DELETE", _path(domain_id))

    @asynccontextmanager
    async def _session(self) -> AsyncIterator[None]:
        try:
            yield
        except BadRequest as error:
            raise Invalid(domain=f"Resend says: {error}") from None
        finally:
            await self.close()


def _path(domain_id: str) -> str:
    return f"/domains/{quote(domain_id, safe='')}"


def _parse_record(given: dict[str, Any], domain: str) -> DnsRecord:
    is_right = given.get("status") == "verified"
    return DnsRecord(
        purpose=given["record"],
        type=given["type"] + (f", priority {given['priority']}" if given.get("priority") is not None else ""),
        name=_to_absolute_name(given["name"], domain),
        value=str(given["value"]).strip('"'),
        is_required=given["record"] in ("SPF", "DKIM"),
        state=RecordState.RIGHT if is_right else RecordState.WRONG,
        remark="" if is_right else _REMARKS.get(given.get("status", ""), "Resend has not found it yet."),
    )


def _to_absolute_name(name: str, domain: str) -> str:
    """Resend gives a name relative to the zone: `send.news` for the domain news.example.com."""
    labels, own = [label for label in name.split(".") if label not in ("", "@")], domain.split(".")
    shared = max(n for n in range(len(own) + 1) if n == 0 or labels[-n:] == own[:n])
    return ".".join(labels + own[shared:])
