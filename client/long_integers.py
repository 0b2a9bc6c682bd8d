"""JSON whose integers may have any number of digits.

Python refuses to convert an integer of over 4,300 digits to or from text, since its way takes
quadratic time, and that limit belongs to the program that imports us. So long ones are converted
here, by halves, which is also faster.
"""

import decimal
import json
import re
import secrets
import sys
from collections.abc import Callable
from typing import Any

SHORT_DIGITS = sys.int_info.str_digits_check_threshold  # 640: the limit cannot be set lower
SHORT_BITS = 3 * SHORT_DIGITS  # a digit is 3.3 bits
_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX)


class LongInteger(int):
    """An integer that `str` and `repr` can show, so that printing metadata or a row never fails."""

    def __repr__(self) -> str:
        return digits(self)


def integer(text: str) -> int:
    """The value of a JSON integer. It suits the json module's `parse_int`."""
    if len(text) <= SHORT_DIGITS:
        return int(text)
    return LongInteger(-_magnitude(text[1:]) if text[0] == "-" else _magnitude(text))


def digits(value: int) -> str:
    return str(_as_decimal(value))


def from_json(text: str | bytes, **options: Any) -> Any:
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError:
        raise
    except ValueError:  # not tried first, since a call for each integer is slow
        return json.loads(text, parse_int=integer, **options)


def to_json(value: Any, default: Callable[[Any], Any] | None = None, **options: Any) -> str:
    try:
        return json.dumps(value, default=default, **options)
    except ValueError as error:
        if "integer string conversion" not in str(error):
            raise
    # The json module cannot be handed finished text. So each long integer goes through it as a
    # string, behind a mark that no data can foresee, and then loses the mark and its quotes.
    mark = secrets.token_hex(16)

    def marked(item: Any) -> Any:
        if isinstance(item, dict):
            return {digits(k) if _is_long(k) else k: marked(inner) for k, inner in item.items()}
        if isinstance(item, list | tuple):
            return list(map(marked, item))
        return mark + digits(item) if _is_long(item) else item

    text = json.dumps(marked(value), default=default and (lambda x: marked(default(x))), **options)
    return re.sub(rf'"{mark}(-?\d+)"', r"\1", text)


def _is_long(value: Any) -> bool:
    return isinstance(value, int) and value.bit_length() > SHORT_BITS


def _magnitude(text: str) -> int:
    if len(text) <= SHORT_DIGITS:
        return int(text)
    low = len(text) // 2
    scale: int = 10**low
    return _magnitude(text[:-low]) * scale + _magnitude(text[-low:])


def _as_decimal(value: int) -> decimal.Decimal:
    if not _is_long(value):
        return decimal.Decimal(value)
    low = value.bit_length() // 2
    upper, lower = _as_decimal(value >> low), _as_decimal(value & ((1 << low) - 1))
    return _EXACT.fma(upper, _EXACT.power(2, low), lower)
