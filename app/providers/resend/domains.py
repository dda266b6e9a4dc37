"""A sending domain as Resend sees it. Resend makes the keys and checks the records."""

from contextlib import suppress
from typing import Any
from urllib.parse import quote

from app.providers.base import DnsRecord, RecordState
from app.providers.resend.api import BadRequest, ResendApi

_REMARKS = {
    "failed": "Resend did not find it within 72 hours.",
    "temporary_failure": "Resend no longer finds it.",
}


async def register(api: ResendApi, name: str, *, is_own_account: bool) -> str:
    try:
        return str((await api.call("POST", "/domains", {"name": name}))["id"])
    except BadRequest:
        # In the installation's account, a domain that is there already is someone else's.
        listed = (await api.call("GET", "/domains"))["data"] if is_own_account else []
        if found := next((each["id"] for each in listed if each["name"] == name), None):
            return str(found)
        raise


async def check(api: ResendApi, domain_id: str, name: str) -> tuple[bool | None, list[DnsRecord]]:
    """Whether it is verified, or None while Resend is unsure about one that was."""
    domain = await api.call("GET", _path(domain_id))
    if domain["status"] not in ("verified", "pending", "temporary_failure"):
        await api.call("POST", f"{_path(domain_id)}/verify")
        domain = await api.call("GET", _path(domain_id))
    records = [_record(each, name) for each in domain.get("records") or ()]
    if domain["status"] == "partially_verified":  # Receiving or tracking may be the part that is missing.
        return all(record.state is RecordState.RIGHT for record in records if record.is_required), records
    return None if domain["status"] == "temporary_failure" else domain["status"] == "verified", records


async def unregister(api: ResendApi, domain_id: str) -> None:
    with suppress(BadRequest):  # It is gone already.
        await api.call("DELETE", _path(domain_id))


def _path(domain_id: str) -> str:
    return f"/domains/{quote(domain_id, safe='')}"


def _record(given: dict[str, Any], domain: str) -> DnsRecord:
    is_right, value = given.get("status") == "verified", str(given["value"]).strip('"')
    return DnsRecord(
        purpose=given["record"],
        type=given["type"] + (f", priority {given['priority']}" if given.get("priority") is not None else ""),
        name=_whole_name(given["name"], domain),
        value=value,
        is_required=given["record"] in ("SPF", "DKIM"),
        state=RecordState.RIGHT if is_right else RecordState.WRONG,
        remark="" if is_right else _REMARKS.get(given.get("status", ""), "Resend has not found it yet."),
    )


def _whole_name(name: str, domain: str) -> str:
    """Resend gives it relative to the zone: `send.news` for the domain news.example.com."""
    labels, own = [label for label in name.split(".") if label not in ("", "@")], domain.split(".")
    shared = max(n for n in range(len(own) + 1) if n == 0 or labels[-n:] == own[:n])
    return ".".join(labels + own[shared:])
