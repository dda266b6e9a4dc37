"""Tells a machine's opens and clicks from a person's. Each rule is a likelihood, and none is proof."""

import ipaddress
import re
from bisect import bisect_left, bisect_right
from datetime import datetime, timedelta

# How long a click waits to be counted, so that the rest of a scanner's burst has arrived.
CLICK_WAIT = timedelta(seconds=2)
_TOO_SOON = timedelta(seconds=3)
_BURST, _LINKS_IN_A_BURST = timedelta(seconds=1), 3

_APPLE = ipaddress.ip_network("17.0.0.0/8")
_PROGRAM = re.compile(
    r"(?<!cu)bot\b|crawl|spider|scan|preview|headless|phantomjs|python|curl|wget|java/|go-http|okhttp|libwww|axios"
    r"|node-fetch|barracuda|mimecast|proofpoint|symantec|trend ?micro|sophos|forcepoint|ironport|existence discovery"
    # Gmail fetches ahead under this name. Its picture proxy, which has another, fetches when a person opens the mail.
    r"|Chrome/42\.0\.2311\.135 .* Edge/12\.246 Mozilla/5\.0",
    re.IGNORECASE,
)


def is_machine(method: str, user_agent: str | None, ip_address: str | None) -> bool:
    """Whether a request looks automated. Apple's proxy, which loads every picture, calls itself only `Mozilla/5.0`."""
    if method != "GET" or not user_agent or user_agent.strip() == "Mozilla/5.0" or _PROGRAM.search(user_agent):
        return True
    return ip_address is not None and ipaddress.ip_address(ip_address) in _APPLE


def find_scanner_clicks(sent_at: datetime | None, clicks: list[tuple[datetime, str]]) -> set[tuple[datetime, str]]:
    """Picks out those of one mail's clicks that came too quickly for a person. Scanners pose as browsers."""
    clicks = sorted(clicks)
    times = [at for at, _ in clicks]

    def is_in_a_burst(at: datetime) -> bool:
        around = clicks[bisect_left(times, at - _BURST) : bisect_right(times, at + _BURST)]
        return len({link for _, link in around}) >= _LINKS_IN_A_BURST

    bursts = [at for at in times if is_in_a_burst(at)]

    def is_near_a_burst(at: datetime) -> bool:
        return bisect_left(bursts, at - _BURST) < bisect_right(bursts, at + _BURST)

    return {(at, link) for at, link in clicks if not sent_at or at - sent_at < _TOO_SOON or is_near_a_burst(at)}
