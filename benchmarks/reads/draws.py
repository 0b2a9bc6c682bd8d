"""New values for each request. The same seed gives every side the same ones."""

import itertools
import zlib
from typing import NamedTuple

import numpy as np

from ..truth import Array
from .data import SECONDS, Data, Json, Point, moment


class Where(NamedTuple):
    """One filter, in our dialect and in Qdrant's."""

    ours: Json
    qdrant: Json


def both(*filters: Where) -> Where:
    return Where({"$and": [x.ours for x in filters]}, {"must": [x.qdrant for x in filters]})


def either(*filters: Where) -> Where:
    return Where({"$or": [x.ours for x in filters]}, {"should": [x.qdrant for x in filters]})


def without(filter: Where) -> Where:
    return Where({"$not": filter.ours}, {"must_not": [filter.qdrant]})


class Draw:
    def __init__(self, data: Data, seed: str) -> None:
        self.data, self.path = data, data.path
        self.rng = np.random.default_rng(zlib.crc32(seed.encode()))
        self._serial = itertools.count()

    def below(self, stop: int, start: int = 0) -> int:
        return int(self.rng.integers(start, stop))

    def serial(self) -> int:
        return next(self._serial)

    def ids(self, count: int) -> list[int]:
        return [int(id) for id in self.rng.choice(self.data.size, count, replace=False)]

    def stored(self) -> Point:
        return self.data.stored[self.below(len(self.data.stored))]

    def dense(self) -> Array:
        return np.asarray(self.data.dense(self.rng, 1)[0])

    def listed(self, count: int) -> list[list[float]]:
        return list(self.data.dense(self.rng, count).tolist())

    def sparse(self) -> Json:
        return self.data.sparse(self.rng, 1, 8)[0]

    def words(self, count: int = 1, ranks: tuple[int, int] = (100, 1000)) -> str:
        """By default each is in 0.2% to 2% of the texts."""
        return " ".join(self.data.words[self.below(ranks[1], ranks[0])] for _ in range(count))

    def _field(self, field: str, ours: object, **qdrant: object) -> Where:
        return Where({self.path(field): ours}, {"must": [{"key": self.path(field), **qdrant}]})

    def _equal(self, field: str, number: int) -> Where:
        return self._field(field, f"{field}-{number}", match={"value": f"{field}-{number}"})

    def kind(self) -> Where:
        return self._equal("kind", self.below(self.data.shape.kinds))

    def tenant(self, number: int | None = None) -> Where:
        return self._equal("tenant", self.below(self.data.tenants) if number is None else number)

    def tenant_prefix(self) -> Where:
        """It matches eleven tenants at any size."""
        start = f"tenant-{self.below(self.data.tenants // 10, self.data.tenants // 100)}"
        return self._field("tenant", {"$prefix": start}, match={"prefix": start})

    def tag(self) -> Where:
        tag = f"tag-{self.below(100)}"
        return self._field("tags", tag, match={"value": tag})

    def any_tag(self) -> Where:
        tags = [f"tag-{self.below(self.data.shape.tags)}" for _ in range(5)]
        return self._field("tags", {"$in": tags}, match={"any": tags})

    def price(self) -> Where:
        most = self.rng.uniform(100, 900)
        return self._field("price", {"$lt": most}, range={"lt": most})

    def time(self) -> Where:
        since = moment(self.below(SECONDS * 9 // 10, SECONDS // 10))
        return self._field("time", {"$gte": since}, range={"gte": since})

    def place(self) -> Where:
        [centre] = self.data.places(self.rng, 1)
        circle = {"center": centre, "radius": 20_000}
        return self._field("place", {"$within": centre | {"metres": 20_000}}, geo_radius=circle)

    def box(self) -> Where:
        [at] = self.data.places(self.rng, 1)
        box = {
            "top_left": {"lat": at["lat"] + 1, "lon": at["lon"] - 1},
            "bottom_right": {"lat": at["lat"] - 1, "lon": at["lon"] + 1},
        }
        return self._field("place", {"$within": {"box": box}}, geo_bounding_box=box)

    def word(self, ranks: tuple[int, int] = (100, 1000)) -> Where:
        word = self.words(1, ranks)
        return self._field("text", {"$text": word}, match={"text": word})

    def phrase(self) -> Where:
        payload = self.stored().payload
        words = payload.get("about", payload)["text"].split()
        at = self.below(len(words) - 1)
        phrase = " ".join(words[at : at + 2])
        return self._field("text", {"$phrase": phrase}, match={"phrase": phrase})

    def substring(self) -> Where:
        part = self.words()[1:]
        return self._field("text", {"$contains": part}, match={"substring": part})

    def among_ids(self) -> Where:
        ids = self.ids(100)
        return Where({"$id": {"$in": ids}}, {"must": [{"has_id": ids}]})
