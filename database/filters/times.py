"""Reads a string as a time, the same way in metadata and in a filter."""

import re
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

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

# A tick is the first digits of a `time_key` as a number, less those of a day in 2016. In 64 bits
# that holds the times from 1846 to 2187, to the nanosecond.
TICK_DIGITS, MINUTE_TICKS, MIDDLE_MINUTE = 21, 10**11, 1_060_000_000
TICKS = 9 * 10**18  # on either side of 0
SHAPES = bytes.maketrans(b"123456789", b"0" * 9)
FEW = 32  # strings, which are sooner read one by one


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


def ticks_around(key: str) -> tuple[int, int]:
    """The nearest ticks below and above a `time_key`: its own twice, if it has one."""
    digits = key[:TICK_DIGITS].ljust(TICK_DIGITS, "0")
    tick = int(digits) - MIDDLE_MINUTE * MINUTE_TICKS if digits.isdecimal() else TICKS + 1
    if abs(tick) > TICKS:
        return (TICKS, TICKS + 1) if tick > 0 else (-TICKS - 1, -TICKS)
    return tick, tick + (len(key) > TICK_DIGITS)


def key_of_tick(tick: int) -> str:
    digits = f"{tick + MIDDLE_MINUTE * MINUTE_TICKS:021}"
    return digits[:12] + digits[12:].rstrip("0")


def instants_of_ticks(ticks: NDArray[np.int64]) -> NDArray[np.int64]:
    minutes, within = np.divmod(ticks, MINUTE_TICKS)
    starts = (minutes + (MIDDLE_MINUTE - MINUTES_TO_1970)) * MICROSECONDS_A_MINUTE
    found: NDArray[np.int64] = starts + np.minimum(within // 1000, MICROSECONDS_A_MINUTE - 1)
    return found


def read_ticks(texts: list[str]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Reads many times at once. Gives a tick for each text, and whether that is right.

    It is for most times that are written like others. The rest are left to `time_key`.
    """
    ticks, is_read = np.zeros(len(texts), np.int64), np.zeros(len(texts), np.bool_)
    left = np.arange(len(texts))
    while len(left) >= FEW and (parts := DATE_TIME.fullmatch(model := texts[left[0]])):
        if len(parts["fraction"] or "") > 9:
            break
        width, some = len(model), texts if len(left) == len(texts) else [texts[i] for i in left]
        alike = np.fromiter(map(len, some), np.int64, len(some)) == width
        if not alike.all():
            some = [text for text in some if len(text) == width]
        joined = "".join(some).encode("ascii", "replace")
        shapes = np.frombuffer(joined.translate(SHAPES), np.uint8).reshape(-1, width)
        same = (shapes == shapes[0]).all(axis=1)
        alike[alike] = same
        digits = np.frombuffer(joined, np.uint8).reshape(-1, width)[same]
        ticks[left[alike]], is_read[left[alike]] = _ticks(digits, parts)
        if same.sum() < FEW // 4:
            break
        left = left[~alike]
    return ticks, is_read


def _ticks(
    letters: NDArray[np.uint8], model: re.Match[str]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Of texts that differ from the model only in their digits, and whether each has one."""

    def number(group: int | str) -> NDArray[np.int64]:
        found = np.zeros(len(letters), np.int64)
        for at in range(*model.span(group)):
            found = 10 * found + (letters[:, at] - ord("0"))
        return found

    year, month, day, hour, minute, second = map(number, range(1, 7))
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    first, following = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    offset = (60 * number("hours") + number("minutes")) * (1 if model["sign"] == "-" else -1)
    minutes = ((first + day - 1) * 24 + hour) * 60 + minute + offset + MINUTES_TO_1970
    minutes -= MIDDLE_MINUTE
    is_date = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    is_time = (hour < 24) & (minute < 60) & (second <= LEAP_SECOND)
    within = second * 10**9 + number("fraction") * 10 ** (9 - len(model["fraction"] or ""))
    has_tick = abs(minutes) < TICKS // MINUTE_TICKS
    return minutes * has_tick * MINUTE_TICKS + within, is_date & is_time & has_tick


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
