"""Tracked links and the tracking pixel. Mail that is already sent holds them, so their format must not change.

A link is `/t/MAIL/LINK`. MAIL names the campaign and the mail, and LINK holds the URL. Both are signed, and LINK
for its campaign alone, so the redirector looks nothing up and leads only where a mail did.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote, urlencode
from uuid import UUID

from app.core.config.settings import Settings
from app.core.errors import DeadLink
from app.mail.links import links
from app.mail.links.anchors import Rewriter, Target
from app.mail.message import quoted_printable
from app.mail.rendering.sandbox import Static

_WEB_LINK = re.compile(r"https?://[^/?#\s]", re.IGNORECASE)
# Longer ones are left as they are, since servers refuse very long paths.
_MAX_URL = 2_000
_MAX_LABEL = 500
_PIXEL = Static('<img src="'), Static('" width="1" height="1" alt="" style="border:0">')
_PRINTABLE_ASCII = "".join(map(chr, range(0x21, 0x7F)))


@dataclass(frozen=True)
class Click:
    send_id: UUID
    url: str
    # What reports call the link. It is the same for every reader, and holds nothing about them.
    label: str

    @property
    def location(self) -> str:
        """The URL for a Location header. Only the characters that a header cannot hold are encoded."""
        return quote(self.url, safe=_PRINTABLE_ASCII)


class Tracker:
    """Rewrites the links of one campaign."""

    def __init__(self, settings: Settings, campaign_id: UUID, utm: dict[str, str]) -> None:
        self._keys, self._base, self._campaign_id, self._utm = settings.keys, settings.base_url, campaign_id, utm
        self._own_pages = tuple(f"{settings.base_url}/{page}/" for page in ("u", "p", "v", "r", "t"))
        self._tracking, self._utm_only = (Rewriter(partial(self._target, is_tracked=each)) for each in (True, False))

    def tracked(self, send_id: UUID, pieces: list[str]) -> list[str]:
        """Rewrites the links for tracking, and adds the pixel that counts opens."""
        prefix = self._prefix(send_id)
        return [*self._tracking.rewrite(pieces, prefix), _PIXEL[0], prefix, _PIXEL[1]]

    def with_tracked_links(self, send_id: UUID, pieces: list[str]) -> list[str]:
        """Rewrites the links for tracking, and adds no pixel."""
        return self._tracking.rewrite(pieces, self._prefix(send_id))

    def untracked(self, pieces: list[str]) -> list[str]:
        """Adds only the UTM parameters to the links."""
        return self._utm_only.rewrite(pieces, "") if self._utm else pieces

    def _prefix(self, send_id: UUID) -> Static:
        token = self._keys.sign("tracked mail", self._campaign_id.bytes + send_id.bytes)
        url = f"{self._base}/t/{token}"
        prefix = Static(url)
        prefix.encoded = quoted_printable.encode_value(url)  # Encoded once for all the mail's links.
        return prefix

    def _target(self, url: str, outline: str, *, is_tracked: bool) -> Target | None:
        if url.startswith(self._own_pages) or not _WEB_LINK.match(url):
            return None
        marked = add_utm(url, self._utm) if self._utm else url
        if not is_tracked or len(marked.encode(errors="replace")) > _MAX_URL:
            return Target(marked) if marked != url else None
        payload = marked if outline == url else f"{marked}\n{outline[:_MAX_LABEL]}"
        token = self._keys.sign("tracked link", payload.encode(errors="replace"), self._campaign_id.bytes)
        return Target(f"/{token}", is_personal=True)


def make_utm_rewriter(settings: Settings, utm: dict[str, str] | None) -> Callable[[list[str]], list[str]] | None:
    """Returns a function that adds UTM parameters to an untracked mail's links, or None if there are none."""
    return Tracker(settings, UUID(int=0), utm).untracked if utm else None


def add_utm(url: str, utm: dict[str, str]) -> str:
    """Adds the UTM parameters that the URL lacks, and changes nothing else in it."""
    address, hash_sign, fragment = url.partition("#")
    _, _, query = address.partition("?")
    given = {part.partition("=")[0] for part in query.split("&")}
    if not (added := urlencode({name: value for name, value in utm.items() if name not in given})):
        return url
    joint = "?" if "?" not in address else "&" if query and not query.endswith("&") else ""
    return f"{address}{joint}{added}{hash_sign}{fragment}"


def parse_mail_token(settings: Settings, mail_token: str) -> tuple[UUID, UUID]:
    """Returns the ids of the campaign and of the mail."""
    if not (payload := settings.keys.verify("tracked mail", mail_token)):
        raise DeadLink(links.ALTERED)
    return UUID(bytes=payload[:16]), UUID(bytes=payload[16:])


def parse_click(settings: Settings, mail_token: str, link_token: str) -> Click:
    campaign_id, send_id = parse_mail_token(settings, mail_token)
    if not (payload := settings.keys.verify("tracked link", link_token, campaign_id.bytes)):
        raise DeadLink(links.ALTERED)
    url, _, outline = payload.decode().replace("\x00", "%00").partition("\n")
    return Click(send_id, url, _remove_utm(outline or url)[:_MAX_LABEL])


def _remove_utm(url: str) -> str:
    address, hash_sign, fragment = url.partition("#")
    path, _, query = address.partition("?")
    kept = "&".join(part for part in query.split("&") if not part.startswith("utm_"))
    return f"{path}{'?' if kept else ''}{kept}{hash_sign}{fragment}"
