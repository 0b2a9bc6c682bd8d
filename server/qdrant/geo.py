"""The areas that Qdrant's geo conditions name. A place on an area's edge is outside it."""

from typing import Self

from pydantic import Field, model_validator

from ...database.filters import geo, tree
from ...database.filters.paths import Path, Reading
from ...database.limits import MAX_POLYGON_CORNERS
from ...database.requests.body import Body, refusal

FEWEST_CORNERS = 4  # a triangle, with its first corner again


class GeoPoint(Body):
    """A place, in degrees."""

    lon: float
    lat: float

    @model_validator(mode="after")
    def _on_earth(self) -> Self:
        if geo.location(vars(self)) is None:
            raise refusal("invalid_filter", "needs a lat from -90 to 90 and a lon from -180 to 180")
        return self

    @property
    def place(self) -> complex:
        return complex(self.lon, self.lat)


class GeoRadius(Body):
    center: GeoPoint
    radius: float

    def at(self, path: Path) -> tree.Filter:
        return _inside(path, geo.Circle(self.center.place, self.radius, closed=False))


class GeoBoundingBox(Body):
    """If its left lies east of its right, it crosses the 180th meridian."""

    top_left: GeoPoint
    bottom_right: GeoPoint

    def at(self, path: Path) -> tree.Filter:
        first, last = self.top_left, self.bottom_right
        corners = complex(first.lon, last.lat), complex(last.lon, first.lat)
        return _inside(path, geo.Box(*corners, closed=False))


class Ring(Body):
    points: list[GeoPoint] = Field(max_length=MAX_POLYGON_CORNERS, fail_fast=True)

    @model_validator(mode="after")
    def _is_closed(self) -> Self:
        if len(self.points) < FEWEST_CORNERS or self.points[0] != self.points[-1]:
            reason = f"must have at least {FEWEST_CORNERS} points, the last the same as the first"
            raise refusal("invalid_filter", reason)
        return self

    @property
    def corners(self) -> geo.Ring:
        return tuple(point.place for point in self.points)


class GeoPolygon(Body):
    exterior: Ring
    interiors: list[Ring] | None = Field(None, fail_fast=True)

    def at(self, path: Path) -> tree.Filter:
        holes = tuple(ring.corners for ring in self.interiors or ())
        return _inside(path, geo.Polygon(self.exterior.corners, holes, closed=False))


def _inside(path: Path, area: geo.Area) -> tree.Filter:
    return tree.InArea((*path, Reading.LOCATIONS), area)
