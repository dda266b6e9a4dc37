"""The contacts in an organization's Resend account."""

import asyncio
from typing import Any
from urllib.parse import quote

from app.providers.base import Contact
from app.providers.resend.api import BadRequest, ResendApi
from app.providers.results import ProviderError

# Resend's limit on requests is for the whole account, and sending needs its share.
_SECONDS_BETWEEN = 0.25


class ResendContacts(ResendApi):
    async def put(self, contact: Contact) -> str | None:
        details: dict[str, Any] = {"first_name": contact.first_name, "last_name": contact.last_name}
        if contact.is_unsubscribed:  # Never set to false: they may have left through a mail that Resend itself sent.
            details["unsubscribed"] = True
        try:
            return str((await self._update_or_create(contact, details))["id"])
        except BadRequest as error:
            _raise_if_forbidden(error)
            return None

    async def delete(self, contact_id: str) -> None:
        try:
            await self.call("DELETE", f"/contacts/{quote(contact_id, safe='')}")
        except BadRequest as error:
            _raise_if_forbidden(error)

    async def _update_or_create(self, contact: Contact, details: dict[str, Any]) -> dict[str, Any]:
        try:
            return await self.call("PATCH", f"/contacts/{quote(contact.id or contact.email, safe='@')}", details)
        except BadRequest as error:
            if error.status != 404:
                raise
        await asyncio.sleep(_SECONDS_BETWEEN)
        return await self.call("POST", "/contacts", {"email": contact.email, **details})


def _raise_if_forbidden(error: BadRequest) -> None:
    """Any other refusal is about one contact, which is gone or has a bad address, and must not hold up the rest."""
    if error.status == 403:
        raise ProviderError(f"Resend: {error}") from None
