"""Liquid's `now`, `today` and `date` filter in a given time zone. Liquid's own know only the server's."""

import re
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from liquid import Markup

from app.core import clock

VARIABLES = ("now", "today")


def local_time(zone: str | None, at: datetime | None = None) -> datetime:
    """The present, or `at`, in this zone. Without a zone it is the server's naive time, as in Liquid."""
    moment = at or clock.now()
    return moment.astimezone(ZoneInfo(zone)) if zone else moment.astimezone().replace(tzinfo=None)


def variables(now: datetime) -> dict[str, object]:
    return {"now": now, "today": now.date()}


def format_date(value: object, pattern: object, now: datetime) -> str | None:
    """The `date` filter for values that depend on the zone. None means that Liquid's own filter should answer."""
    moment = _parse_moment(value, now)
    if not moment or not isinstance(pattern, str):
        return None
    # The C library would work out `%s` as if the time were the server's.
    seconds = str(int(moment.timestamp()))
    text = moment.strftime(re.sub("%.", lambda code: seconds if code[0] == "%s" else code[0], pattern))
    return Markup(text) if isinstance(pattern, Markup) else text


def _parse_moment(value: object, now: datetime) -> datetime | None:
    if isinstance(value, datetime):
        return value
    if isinstance(value, str) and value in VARIABLES:
        return now
    if isinstance(value, int | str) and str(value).isdigit():
        with suppress(OverflowError, OSError, ValueError):
            return datetime.fromtimestamp(int(value), now.tzinfo)
    return None
