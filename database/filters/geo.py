"""Areas of the Earth, and which places lie in them. A place is the complex number lon + lat·i."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.deadlines import checkpoint

EARTH_METRES = 6_371_008.8  # its mean radius, by the IUGG
BANDS_A_DEGREE = 16  # of latitude, so a band is 7 km high
CELLS_A_DEGREE = 1024  # of longitude, in a band
BAND_CELLS = 1 << 19
MARGIN = 1e-6  # degrees around an area, for what rounding may let into it
MOST_BANDS = 256  # an area of more is one range of cells, which is sooner looked up

Locations = NDArray[np.complex128]
Inside = NDArray[np.bool_]
Ring = tuple[complex, ...]  # its last corner is its first


def location(value: object) -> complex | None:
    """None unless the value is an object with a `lat` and a `lon` in degrees."""
    if type(value) is not dict:
        return None
    place: list[Any] = [value.get("lat"), value.get("lon")]
    if {*map(type, place)} <= {int, float} and abs(place[0]) <= 90 and abs(place[1]) <= 180:
        return complex(place[1], place[0])
    return None


def locations_of(objects: list[dict[str, Any]]) -> tuple[Locations, Inside]:
    """The `location` of each, and whether it has one."""
    lats, lons = ([each.get(key, "") for each in objects] for key in ("lat", "lon"))
    found = np.empty(len(objects), np.complex128)
    if {*map(type, lats), *map(type, lons)} == {float}:
        found.real, found.imag = lons, lats
    else:
        found[:] = [np.nan if (at := location(each)) is None else at for each in objects]
    return found, (abs(found.imag) <= 90) & (abs(found.real) <= 180)


def metres_between(locations: Locations, other: complex) -> NDArray[np.float64]:
    """Along a great circle, by the haversine formula."""
    lat, lon = np.radians(locations.imag), np.radians(locations.real)
    to_lat, to_lon = np.radians(other.imag), np.radians(other.real)
    across = np.cos(lat) * np.cos(to_lat) * np.sin((lon - to_lon) / 2) ** 2
    half_chord = np.sqrt(np.minimum(np.sin((lat - to_lat) / 2) ** 2 + across, 1))
    metres: NDArray[np.float64] = 2 * EARTH_METRES * np.arcsin(half_chord)
    return metres


@dataclass(frozen=True, slots=True)
class Circle:
    """The places within some metres of a centre. `closed` says whether its edge belongs to it."""

    centre: complex
    metres: float
    closed: bool

    nanoseconds = 50  # to test a place

    @property
    def corners(self) -> tuple[complex, complex]:
        """South-west and north-east of it. The longitudes ascend, and may pass ±180."""
        angle, lat = self.metres / EARTH_METRES, math.radians(self.centre.imag)
        has_pole = abs(lat) + angle >= math.pi / 2 - MARGIN
        across = math.pi if has_pole else math.asin(math.sin(max(0, angle)) / math.cos(lat))
        reach = complex(math.degrees(across), math.degrees(angle))
        return self.centre - reach, self.centre + reach

    def holds(self, locations: Locations) -> Inside:
        apart = metres_between(locations, self.centre)
        return apart <= self.metres if self.closed else apart < self.metres


@dataclass(frozen=True, slots=True)
class Box:
    """Between two corners. If its west lies east of its east, it crosses the 180th meridian."""

    south_west: complex
    north_east: complex
    closed: bool

    nanoseconds = 10

    @property
    def corners(self) -> tuple[complex, complex]:
        low, high = self.south_west, self.north_east
        return low, high + 360 * (low.real > high.real)

    def holds(self, locations: Locations) -> Inside:
        below = np.less_equal if self.closed else np.less
        low, high = self.south_west, self.north_east
        sides = below(low.real, locations.real), below(locations.real, high.real)
        across = sides[0] | sides[1] if low.real > high.real else sides[0] & sides[1]
        inside: Inside = across & below(low.imag, locations.imag) & below(locations.imag, high.imag)
        return inside


@dataclass(frozen=True, slots=True)
class Polygon:
    """Inside one ring and outside its holes. Edges are straight in degrees.

    A ring that crosses the 180th meridian has longitudes past it: see `short_way_round`.
    """

    outline: Ring
    holes: tuple[Ring, ...]
    closed: bool

    @property
    def nanoseconds(self) -> int:
        return 1000 * (len(self.outline) + sum(map(len, self.holes)))

    @property
    def corners(self) -> tuple[complex, complex]:
        return _corners(self.outline)

    def holds(self, locations: Locations) -> Inside:
        inside = np.zeros(len(locations), np.bool_)
        west, east = (pick(corner.real for corner in self.outline) for pick in (min, max))
        for turns in range(math.ceil((west - 180) / 360), math.floor((east + 180) / 360) + 1):
            turned = locations + 360 * turns if turns else locations
            inside |= _in_ring(self.outline, turned, self.closed)
        for hole in self.holes:
            inside &= ~_in_ring(hole, locations, not self.closed)
        return inside


Area = Circle | Box | Polygon


def cells(locations: Locations) -> NDArray[np.int32]:
    """Numbers that ascend from west to east within a band, and then from band to band."""
    bands = ((locations.imag + 90) * BANDS_A_DEGREE).astype(np.int32)
    return bands * BAND_CELLS + ((locations.real + 180) * CELLS_A_DEGREE).astype(np.int32)


def cell_ranges(area: Area) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The first and the last cell of some ascending ranges, which cover the area."""
    low, high = area.corners
    south, north = (
        int(min(max(0, lat + 90), 180) * BANDS_A_DEGREE)
        for lat in (low.imag - MARGIN, high.imag + MARGIN)
    )
    west, width = (low.real - MARGIN + 180) % 360, high.real - low.real + 2 * MARGIN
    if north - south > MOST_BANDS or width >= 359:
        ends = np.array([south * BAND_CELLS, (north + 1) * BAND_CELLS - 1], np.int32)
        return ends[:1], ends[1:]
    spans = [(west, west + width)] if west + width < 360 else [(0, west + width - 360), (west, 360)]
    bands = range(south * BAND_CELLS, (north + 1) * BAND_CELLS, BAND_CELLS)
    found = [band + int(lon * CELLS_A_DEGREE) for band in bands for span in spans for lon in span]
    ends = np.array(found, np.int32)
    return ends[0::2], ends[1::2]


def short_way_round(ring: Ring) -> Ring:
    """With whole turns added to its longitudes, so that no edge spans more than 180°.

    An edge from -180 to 180 spans the Earth, unless the ring only steps over the meridian there.
    A ring that goes round the Earth is closed through the nearer pole.
    """
    lons = np.array(ring).real
    spans = np.diff(lons)
    turns = np.where(abs(spans) > 180, -np.sign(spans), 0)
    if turns.sum() or not np.ptp(lons[1:] + 360 * turns.cumsum()):
        turns[abs(spans) == 360] = 0
    corners = np.array(ring) + 360 * np.append(0, turns.cumsum())
    if not turns.sum():
        return tuple(corners.tolist())
    mean_lat = np.average((corners.imag[1:] + corners.imag[:-1]) / 2, weights=np.diff(corners.real))
    first, last, pole = ring[0], corners[-1], math.copysign(90, mean_lat)
    return (*corners.tolist(), complex(last.real, pole), complex(first.real, pole), first)


def _corners(ring: Ring) -> tuple[complex, complex]:
    lons, lats = [corner.real for corner in ring], [corner.imag for corner in ring]
    return complex(min(lons), min(lats)), complex(max(lons), max(lats))


def _in_ring(ring: Ring, locations: Locations, closed: bool) -> Inside:
    """A place is inside if a line from it to the east crosses an odd number of edges."""
    inside = Box(*_corners(ring), closed=True).holds(locations)
    near = locations[inside]
    odd, on_edge = np.zeros(len(near), np.bool_), np.zeros(len(near), np.bool_)
    for a, b in pairwise(ring):
        checkpoint()
        from_a, from_b = near - a, near - b
        side = from_a.real * from_b.imag - from_a.imag * from_b.real  # above 0 left of the edge
        spans = (a.imag > near.imag) != (b.imag > near.imag)
        odd ^= spans & ((side > 0) == (b.imag > a.imag))
        on_edge |= (side == 0) & (from_a.real * from_b.real + from_a.imag * from_b.imag <= 0)
    inside[inside] = odd | on_edge if closed else odd & ~on_edge
    return inside
