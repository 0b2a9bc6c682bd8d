"""The vectors that a query gives or names, as Qdrant would search with them."""

from collections.abc import Sequence

import numpy as np

from ....database.collections.collection import Collection
from ....database.collections.gate import Gate
from ....database.errors import ApiError, no_point, quoted
from ....database.query.lookup import Get
from ....database.state.points import Include
from ....database.state.vectors.spaces import MultiSpace, Space, SparseValue, Value
from ..answers import shown_vectors
from ..ids import stored
from ..spaces import space_named


async def other_collection(gate: Gate, name: str) -> Collection:
    """One that a body names. Callers know Qdrant's words for its absence."""
    try:
        return await gate.for_reading(name)
    except ApiError as error:
        if error.code != "collection_not_found":
            raise
        raise ApiError(error.code, f"Collection {quoted(name)[1:-1]} not found") from None


async def looked_up(
    collection: Collection, using: str | None, ids: Sequence[str]
) -> tuple[list[str], list[Value]]:
    """The stored ids of those points, and their vectors as a client would get them."""
    space, ids = space_named(collection, using), await stored(collection, ids)
    points = await collection.read(Get(ids, Include(vectors=(space.name,))))
    found, packed = dict(zip(points.ids, points.vectors[space.name], strict=True)), []
    for id in ids:
        if id not in found:
            raise no_point(collection.name, id)
        if (value := found[id]) is None:
            message = f"Vector with name {quoted(using or '')} for point {quoted(id)} not found"
            raise ApiError("point_not_found", message)
        packed.append(value)
    return ids, [*map(_as_sent, shown_vectors(collection.schema, space, packed))]


def _as_sent(vector: object) -> Value:
    if isinstance(vector, dict):
        return SparseValue(vector["indices"].tolist(), vector["values"].tobytes())
    rows = np.asarray(vector)
    return rows.tobytes() if rows.ndim == 1 else [row.tobytes() for row in rows]


def averaged(space: Space, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
    """The query of `average_vector`. Multi vectors have no mean, so it holds all their vectors."""
    space = space.taking_zero  # which, like Qdrant, does not normalise the vectors that it is sent
    if not isinstance(space, MultiSpace):
        return space.recommended(liked, unliked)
    vectors = [*space.unpacked(liked).vectors, *-space.unpacked(unliked).vectors]
    return space.packed([vector.tobytes() for vector in vectors], "the list of all examples")
