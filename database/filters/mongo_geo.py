"""Parses the operand of `$within`."""

import math
from typing import Any

from ..errors import ApiError
from ..limits import MAX_POLYGON_CORNERS
from .geo import Area, Box, Circle, Polygon, Ring, location, short_way_round

FORMS = "{lat, lon, metres}, {box} or {polygon}"


def parse_area(operand: Any, where: str) -> Area:
    """Raises ApiError, naming the place of the fault."""
    match operand:
        case {"metres": metres, **centre}:
            if type(metres) not in (int, float) or not 0 <= metres < math.inf:
                raise _invalid(f"{where}.metres", "must be a number, 0 or more")
            return Circle(_corner(centre, where), min(metres, 1e9), closed=True)
        case {"box": corners, **rest} if not rest:
            return _box(corners, f"{where}.box")
        case {"polygon": list(corners), **rest} if not rest:
            return Polygon(_ring(corners, f"{where}.polygon"), (), closed=True)
    raise _invalid(where, f"must be {FORMS}; a polygon is a list of {{lat, lon}}")


def _box(corners: Any, where: str) -> Box:
    match corners:
        case [west, east]:
            pass
        case {"top_left": west, "bottom_right": east, **rest} if not rest:
            pass
        case _:
            raise _invalid(where, "must be two corners, [west, east], or {top_left, bottom_right}")
    west, east = _corner(west, where), _corner(east, where)
    south, north = sorted([west.imag, east.imag])
    return Box(complex(west.real, south), complex(east.real, north), closed=True)


def _ring(corners: list[Any], where: str) -> Ring:
    if len(corners) > MAX_POLYGON_CORNERS:
        raise ApiError("limit_exceeded", f"{where} has over {MAX_POLYGON_CORNERS:,} corners")
    ring = [_corner(corner, f"{where}[{i}]") for i, corner in enumerate(corners)]
    if len(set(ring)) < 3:
        raise _invalid(where, "must have at least three different corners")
    return short_way_round((*ring, ring[0]))


def _corner(value: Any, where: str) -> complex:
    found = location(value)
    if found is None or len(value) != 2:
        raise _invalid(where, "needs just a lat from -90 to 90 and a lon from -180 to 180")
    return found


def _invalid(where: str, reason: str) -> ApiError:
    return ApiError("invalid_filter", f"{where} {reason}")
