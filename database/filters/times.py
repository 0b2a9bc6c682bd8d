"""Reads a string as a time, the same way in metadata and in a filter."""

import re
from datetime import datetime, timedelta

DATE_TIME = re.compile(
    r"""
    \s* (\d{4}) - (\d\d?) - (\d\d?)
    (?: [Tt\ ] (\d\d?) : (\d\d?)
        (?: : (?P<second>\d\d?) (?: \. (?P<fraction>\d+) )? )?
        (?: \ ? (?P<zone> [Zz] | UTC | (?P<sign>[+-]) (?P<hours>\d\d) (?: :?(?P<minutes>\d\d))? ))?
    )?
    """,
    re.VERBOSE | re.ASCII,
)
PERIOD = re.compile(r"\d{4}(-\d\d(-\d\d[Tt ]\d\d)?)?", re.ASCII)  # a year, a month or an hour
LEAP_SECOND = 60
MICROSECONDS_A_MINUTE = 60_000_000
# Minutes are counted from a day before year 1, so that no zone makes them negative.
MINUTES_TO_1970 = datetime(1970, 1, 1).toordinal() * 24 * 60


def instant(text: str) -> int | None:
    """Microseconds since 1970, if it is an RFC 3339 date or time. With no zone it is in UTC.

    A leap second counts as the last microsecond of its minute.
    """
    parts = DATE_TIME.fullmatch(text)
    if not parts or (minute := _utc_minute(parts)) is None:
        return None
    within = int((parts["second"] or "") + (parts["fraction"] or "")[:6].ljust(6, "0"))
    start = (minute - MINUTES_TO_1970) * MICROSECONDS_A_MINUTE
    return start + min(within, MICROSECONDS_A_MINUTE - 1)


def time_key(text: str) -> str | None:
    """For the strings that `instant` takes, a key that sorts as they do, to any precision."""
    parts = DATE_TIME.fullmatch(text)
    if not parts or (minute := _utc_minute(parts)) is None:
        return None
    return f"{minute:010}{parts['second'] or '':0>2}{(parts['fraction'] or '').rstrip('0')}"


def period_start(text: str) -> str | None:
    """If it is a year, a month or an hour, such as `2026-06`, the `time_key` of its start."""
    return time_key(text + "0001-01-01T00:00"[len(text) :]) if PERIOD.fullmatch(text) else None


def _utc_minute(parts: re.Match[str]) -> int | None:
    year, month, day, hour, minute, second = map(int, parts.groups("0")[:6])
    try:
        local = datetime(year, month, day, hour, minute) - datetime.min
    except ValueError:
        return None
    if second > LEAP_SECOND:
        return None
    offset = 60 * int(parts["hours"] or 0) + int(parts["minutes"] or 0)
    return local // timedelta(minutes=1) + 24 * 60 + (offset if parts["sign"] == "-" else -offset)
