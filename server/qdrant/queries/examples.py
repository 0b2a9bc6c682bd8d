"""The vectors that a query gives or names, as Qdrant would search with them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ....database.collections.collection import Collection
from ....database.collections.gate import Gate
from ....database.errors import ApiError, no_point, quoted
from ....database.query.plan import Version
from ....database.query.search.tree import check_size
from ....database.state.points import Include
from ....database.state.uuids import usual
from ....database.state.vectors.spaces import MetricSpace, MultiSpace, Space, SparseValue, Value
from ..answers import shown_vectors
from ..documents import Document, embed_documents
from ..ids import Retrieval
from ..one_version import OnOneVersion, shows_the_same
from ..spaces import named_spaces, space_named
from .requests import Stage

Wanted = dict[str, set[str]]  # ids as they were sent, by the name of the vector


async def other_collection(gate: Gate, name: str) -> Collection:
    """One that a body names. Callers know Qdrant's words for its absence."""
    try:
        return await gate.for_reading(name)
    except ApiError as error:
        if error.code != "collection_not_found":
            raise
        raise ApiError(error.code, f"Collection {quoted(name)[1:-1]} not found") from None


class Source(NamedTuple):
    """The points that a request names in one collection."""

    collection: Collection
    # By the vector's name and the id as it was sent. The value is None for a point that lacks it.
    found: Mapping[tuple[str, str], tuple[str, bytes | None]]

    @classmethod
    async def read(cls, collection: Collection, wanted: Wanted, version: Version) -> Self:
        """What is missing is refused later, by `vectors`."""
        found, spaces = {}, named_spaces(collection.schema)
        for using in wanted.keys() & spaces.keys():
            given, name = [*wanted[using]], spaces[using].name
            ids, points = await Retrieval(given, Include(vectors=(name,))).answer(version)
            values = dict(zip(points.ids, points.vectors[name], strict=True))
            for sent, id in zip(given, ids, strict=True):
                if id in values:
                    found[using, sent] = id, values[id]
        return cls(collection, found)

    def vectors(self, using: str | None, given: Sequence[str]) -> tuple[list[str], list[Value]]:
        """The stored ids of those points, and their vectors as a client would get them."""
        space, using, ids, packed = space_named(self.collection, using), using or "", [], []
        for sent in given:
            if (using, sent) not in self.found:
                raise no_point(self.collection.name, usual(sent))
            id, value = self.found[using, sent]
            if value is None:
                message = f"Vector with name {quoted(using)} for point {quoted(id)} not found"
                raise ApiError("point_not_found", message)
            ids.append(id)
            packed.append(value)
        return ids, [*map(_as_sent, shown_vectors(self.collection.schema, space, packed))]


Sources = Mapping[str | None, Source]  # by the name in `lookup_from`; None where there is none


class Lookups:
    """Reads all the points that some requests name, from one version of each collection.

    It also embeds their documents.
    """

    __slots__ = ("_collection", "_documents", "_others", "_wanted", "counts")

    def __init__(self, collection: Collection, requests: Iterable[Stage]) -> None:
        self._collection = collection
        self._wanted: dict[str | None, Wanted] = {}
        self._others: dict[str | None, Source] = {}
        self._documents: list[tuple[Space, Document]] = []
        self.counts: list[int] = []  # how many ids each request holds
        for request in requests:
            if request.inputs:
                check_size(request)
            self.counts.append(self._note(request))

    def __bool__(self) -> bool:
        return bool(self._wanted or self._documents)

    async def read_others(self, gate: Gate, name: str) -> None:
        """`name` is the one in the URL. A collection must exist, even if no point is named."""
        await embed_documents(self._collection, self._documents, as_queries=True)
        for other in self._wanted:
            if other is not None and other != name:
                source = await other_collection(gate, other)
                if not shows_the_same(self._collection, source):
                    read = partial(Source.read, source, self._wanted[other])
                    self._others[other] = await source.read(OnOneVersion(read))

    async def sources(self, version: Version) -> Sources:
        """With the searched collection's own points from that version."""
        sources = dict(self._others)
        for name in self._wanted.keys() - sources.keys():
            sources[name] = await Source.read(self._collection, self._wanted[name], version)
        return sources

    def _note(self, stage: Stage) -> int:
        ids = []
        for example in stage.examples:
            if isinstance(example, str):
                ids.append(example)
            elif isinstance(example, Document):
                self._documents.append((space_named(self._collection, stage.using), example))
        if ids or stage.lookup_from:
            name, using = stage.looks_in
            wanted = self._wanted.setdefault(name, defaultdict(set))
            if ids:
                wanted[using or ""].update(ids)
        return len(ids) + sum(map(self._note, stage.inputs))


def _as_sent(vector: object) -> Value:
    if isinstance(vector, dict):
        return SparseValue(vector["indices"].tolist(), vector["values"].tobytes())
    rows = np.asarray(vector)
    return rows.tobytes() if rows.ndim == 1 else [row.tobytes() for row in rows]


def averaged(space: Space, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
    """The query of `average_vector`. Multi vectors have no mean, so it holds all their vectors."""
    if isinstance(space, MetricSpace):  # Qdrant does not normalise the vectors that it is sent
        space = replace(space, metric="dot")
    if not isinstance(space, MultiSpace):
        return space.recommended(liked, unliked)
    vectors = [*space.unpacked(liked).vectors, *-space.unpacked(unliked).vectors]
    return space.packed([vector.tobytes() for vector in vectors], "the list of all examples")
