"""Reads a string as words or as a date, the same way in metadata and in a filter."""

import re
from datetime import datetime, timedelta

WORD = re.compile(r"[^\W_]+")
DATE_TIME = re.compile(
    r"""
    \s* (\d{4}) - (\d\d?) - (\d\d?)
    (?: [Tt\ ] (\d\d?) : (\d\d?)
        (?: : (\d\d?) (?: \. (?P<fraction>\d+) )?
            (?: \ ? (?: [Zz] | UTC | (?P<sign>[+-]) (?P<hours>\d\d) (?: :? (?P<minutes>\d\d) )? ))?
        )?
    )?
    """,
    re.VERBOSE | re.ASCII,
)
EPOCH = datetime(1970, 1, 1)


def spaced_words(text: str) -> str:
    """Its runs of letters and digits in lower case, each between spaces: ' to be '.

    So a word or a phrase is in a text exactly when this form of it is in this form of the text.
    """
    return f" {' '.join(WORD.findall(text)).lower()} "


def instant(text: str) -> int | None:
    """Microseconds since 1970, if it is an RFC 3339 date or time. With no offset it is in UTC."""
    parts = DATE_TIME.fullmatch(text)
    if not parts:
        return None
    year, month, day, hour, minute, second = map(int, parts.groups("0")[:6])
    microsecond = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    try:
        local = datetime(year, month, day, hour, minute, second, microsecond) - EPOCH
    except ValueError:
        return None
    offset = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
    return (local + offset if parts["sign"] == "-" else local - offset) // timedelta.resolution
