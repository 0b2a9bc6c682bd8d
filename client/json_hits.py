"""Keeps a server's answers to queries as JSON, and parses of each only what is asked for."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from msgspec import Raw, Struct
from msgspec.json import Decoder

from . import wire
from .results import Hit, Json, Neighbours, Stats
from .routes.answers import from_answer, parse_hits


class _Measured(Struct, gc=False):
    id: str
    distance: float | None = None
    score: float | None = None


class JsonHits(Struct, rename={"hits_text": "hits", "stats_text": "stats"}, gc=False):
    """`UnmadeHits`. The texts are views of the whole answer that they came in."""

    hits_text: Raw
    stats_text: Raw
    truncated: int = 0
    measured: list[_Measured] | None = None  # once read: a loop may ask for `ids` at every turn

    def column(self, name: str) -> list[Any]:
        if self.measured is None:
            self.measured = _measured(self.hits_text)
        return [*map(attrgetter(name), self.measured)]

    def hits(self) -> list[Hit]:
        return parse_hits(wire.loads(bytes(self.hits_text)))

    def stats(self) -> Stats:
        return from_answer(Stats, wire.loads(bytes(self.stats_text)))


class _Batch(Struct):
    results: list[JsonHits]


_measured = Decoder(list[_Measured]).decode
_one, _batch = Decoder(JsonHits).decode, Decoder(_Batch).decode


def _read_batch(text: bytes) -> Json:
    """Each gets texts of its own, so that keeping one does not keep them all."""
    own = (
        Neighbours.of(JsonHits(each.hits_text.copy(), each.stats_text.copy()), each.truncated)
        for each in _batch(text).results
    )
    return {"results": [*own]}


# By operation. Each raises DecodeError for a text that is no such answer.
READERS: dict[str, Callable[[bytes], Any]] = {
    "query": lambda text: Neighbours.of(found := _one(text), found.truncated),
    "query_batch": _read_batch,
}
