"""Generated points with the metadata of a shop or a document store, in two shapes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..truth import Array

Json = dict[str, Any]
Random = np.random.Generator

CHUNK = 10_000  # points that are made together
TENANT_POINTS = 100
CITIES, TOPICS = 200, 1000
SECONDS = 10**8  # that the times span: three years
SPARSE_INDICES = 30_000
MULTI_SHARE = 10  # the collection of multi vectors has one point for this many of the main one


@dataclass(frozen=True)
class Shape:
    name: str
    dim: int
    latent: int  # directions in which the vectors vary, apart from a little noise
    multi: tuple[int, int]  # vectors a point, and their dimension
    kinds: int
    tags: int
    tags_each: range
    vocabulary: int
    words_each: range
    syllables: tuple[str, str]  # consonants and vowels
    skew: float  # Zipf's exponent for kinds, tenants and cities
    untidy: bool  # nested fields, a tenth of them missing, and times in the order of the ids


LATIN, CYRILLIC = ("bdfgklmnprstvz", "aeiou"), ("бвгджзклмнпрст", "аеиоуя")
SHOP = Shape("shop", 128, 24, (8, 32), 20, 200, range(3, 4), 20_000, range(25, 26), LATIN, 0, False)
OTHER = Shape(
    "other", 200, 40, (5, 48), 300, 5000, range(9), 100_000, range(4, 70), CYRILLIC, 0.8, True
)
SHAPES = {shape.name: shape for shape in (SHOP, OTHER)}


@dataclass(frozen=True)
class Point:
    id: int
    dense: Array
    sparse: Json
    payload: Json


def zipf(rng: Random, values: int, exponent: float, count: int) -> Array:
    shares = np.cumsum(np.arange(1.0, values + 1) ** -exponent)
    return np.asarray(np.searchsorted(shares, rng.random(count) * shares[-1]))


def moment(seconds: int) -> str:
    return f"{np.datetime64('2023-01-01T00:00:00') + np.timedelta64(seconds, 's')}Z"


def _cut(items: list[Any], lengths: Array) -> list[list[Any]]:
    return [items[a:b] for a, b in itertools.pairwise([0, *np.cumsum(lengths).tolist()])]


class Data:
    def __init__(self, shape: Shape, size: int) -> None:
        self.shape, self.size = shape, size
        self.name, self.tenants = f"{shape.name}-{size}", size // TENANT_POINTS
        rng = np.random.default_rng(0)
        self._topics = rng.standard_normal((TOPICS, shape.latent), np.float32)
        self._axes = rng.standard_normal((shape.latent, shape.dim), np.float32)
        self._cities = rng.uniform((-55, -170), (65, 170), (CITIES, 2))
        syllables = list(map("".join, itertools.product(*shape.syllables)))
        words = list(map("".join, itertools.product(syllables, repeat=3)))
        self.words = [words[i] for i in rng.choice(len(words), shape.vocabulary, replace=False)]

    def path(self, field: str) -> str:
        return f"about.{field}" if self.shape.untidy and field != "tenant" else field

    def dense(self, rng: Random, count: int) -> Array:
        near = self._topics[rng.integers(TOPICS, size=count)]
        near += 0.7 * rng.standard_normal(near.shape, np.float32)
        return np.asarray(
            near @ self._axes + rng.standard_normal((count, self.shape.dim), np.float32)
        )

    def multi(self, rng: Random, count: int) -> Array:
        each, dim = self.shape.multi
        topics = self.dense(rng, count)[:, None, :dim]
        return np.asarray(topics + 3 * rng.standard_normal((count, each, dim), np.float32))

    def sparse(self, rng: Random, count: int, each: int) -> list[Json]:
        """The commoner an index, the less it weighs, as in a learned sparse model."""
        indices = zipf(rng, SPARSE_INDICES, 0.8, count * each).reshape(count, each)
        values = rng.uniform(0.05, 0.3, indices.shape) * np.log(indices + 2)
        rows = map(dict, map(zip, np.sort(indices).tolist(), _along(values, indices).tolist()))
        return [{"indices": list(row), "values": list(row.values())} for row in rows]

    def places(self, rng: Random, count: int) -> list[Json]:
        cities = self._cities[zipf(rng, CITIES, self.shape.skew, count)]
        spread = (cities + rng.normal(0, 0.2, (count, 2))).round(5)
        return [{"lat": lat, "lon": lon} for lat, lon in spread.tolist()]

    def points(self, rng: Random, ids: list[int]) -> list[Point]:
        shape, count = self.shape, len(ids)

        def several(values: int, each: range) -> list[list[int]]:
            lengths = rng.integers(each.start, each.stop, count)
            return _cut(zipf(rng, values, 1, int(lengths.sum())).tolist(), lengths)

        step = SECONDS // self.size if shape.untidy else 61_803_399  # no two times are equal
        texts = several(shape.vocabulary, shape.words_each)
        columns: dict[str, list[Any]] = {
            "kind": [f"kind-{i}" for i in zipf(rng, shape.kinds, shape.skew, count).tolist()],
            "price": rng.uniform(0, 1000, count).round(2).tolist(),
            "time": [moment(id * step % SECONDS) for id in ids],
            "tags": [[f"tag-{i}" for i in set(x)] for x in several(shape.tags, shape.tags_each)],
            "place": self.places(rng, count),
            "text": [" ".join([self.words[i] for i in text]) for text in texts],
        }
        payloads = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        if shape.untidy:
            for payload, lot in zip(payloads, rng.integers(40, size=count).tolist(), strict=True):
                if lot < 4:
                    del payload[("kind", "price", "tags", "place")[lot]]
            payloads = [{"about": payload} for payload in payloads]
        tenants = zipf(rng, self.tenants, shape.skew, count).tolist()
        for payload, tenant in zip(payloads, tenants, strict=True):
            payload["tenant"] = f"tenant-{tenant}"
        return list(map(Point, ids, self.dense(rng, count), self.sparse(rng, count, 20), payloads))

    def chunks(self) -> Iterator[list[Point]]:
        for start in range(0, self.size, CHUNK):
            ids = list(range(start, min(start + CHUNK, self.size)))
            yield self.points(np.random.default_rng([1, start]), ids)

    def multi_chunks(self) -> Iterator[tuple[range, Array]]:
        ids = range(self.size // MULTI_SHARE)
        for start in ids[::CHUNK]:
            some = ids[start : start + CHUNK]
            yield some, self.multi(np.random.default_rng([2, start]), len(some))

    @cached_property
    def stored(self) -> list[Point]:
        """Some of the points, as they were loaded."""
        return next(self.chunks())


def _along(values: Array, indices: Array) -> Array:
    return np.take_along_axis(values, np.argsort(indices), axis=1).round(4)
