"""A scroll's `next` and `after`. In a field's order they hold a value as well as an id."""

import base64
import zlib
from contextlib import suppress
from functools import lru_cache

from ..errors import ApiError
from ..filters.paths import path_to_json
from ..json_values import LongInteger, dumps, json_fault, loads
from ..limits import MAX_ID_BYTES
from ..query.ordered import KEPT_ORDERS, Order, Place

VALUE_TYPES = {"numbers": (int, float, LongInteger), "strings": (str,), "constants": (bool,)}


def id_of(after: str | None) -> str:
    """In the order of ids, a cursor is an id."""
    if after and (size := len(after.encode())) > MAX_ID_BYTES:
        raise ApiError("invalid_id", f"after has {size} bytes; an id has 1 to {MAX_ID_BYTES}")
    return after or ""


def cursor_of(place: Place, order: Order) -> str:
    return base64.urlsafe_b64encode(dumps([_mark(order), *place])).decode()


def place_of(cursor: str, order: Order) -> Place:
    """Raises ApiError unless `cursor_of` made it for the same order."""
    with suppress(ValueError):
        match loads(base64.urlsafe_b64decode(cursor)):
            case [mark, int(section), value, str(id)] if mark == _mark(order) and section >= 0:
                kinds = [VALUE_TYPES[each.type] for each in order.sections] + [(type(None),)]
                if section < len(kinds) and type(value) in kinds[section] and not json_fault(value):
                    return Place(section, value, id)
    raise ApiError("invalid_request", "after must be the 'next' of a page with the same order_by")


@lru_cache(KEPT_ORDERS)
def _mark(order: Order) -> int:
    return zlib.crc32(dumps([[path_to_json(path), type] for path, type in order.sections]))
