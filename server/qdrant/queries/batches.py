"""Runs the searches of a batch. Plain ones that are alike go to the kernel together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ....database.limits import MAX_EXAMPLES
from ....database.query.plan import Version
from ....database.query.ranking.by_vector import ByVector
from ....database.query.ranking.hits import Hits
from ....database.query.ranking.ranker import QueryOptions
from ....database.query.search.pipeline import Search, SearchBatch, Searches
from ....database.runtime.answer_room import admit_answer
from ....database.runtime.deadlines import checkpoint
from ....database.state.vectors.spaces import DenseSpace

LEAST_TOGETHER = 4  # fewer would not repay the trip to another thread

Alike = dict[tuple[DenseSpace, QueryOptions], dict[int, ByVector]]  # each by its place in the batch


def pieces(counts: Sequence[int]) -> Iterator[slice]:
    """Cuts a batch by how many points each search names, as each copies their vectors."""
    start, held = 0, 0
    for place, count in enumerate(counts):
        if held and held + count > MAX_EXAMPLES:
            yield slice(start, place)
            start, held = place, 0
        held += count
    yield slice(start, None)


async def hits_of(version: Version, searches: Sequence[Search]) -> list[Hits]:
    """In the order asked."""
    found: dict[int, Hits] = {}
    size = 0

    async def run(places: Sequence[int], read: SearchBatch | Searches) -> None:
        nonlocal size
        for place, (hits, _) in zip(places, await read.answer(version), strict=True):
            found[place], size = hits, size + hits.points.json_bytes
        admit_answer(size)
        checkpoint()

    for (space, options), rankers in _alike(searches).items():
        if len(rankers) >= LEAST_TOGETHER:
            queries = space.unpacked([each.query for each in rankers.values()])
            own = [each.left_out[0] if each.left_out else "" for each in rankers.values()]
            await run([*rankers], SearchBatch(space, queries, options, own if any(own) else ()))
    rest = [place for place in range(len(searches)) if place not in found]
    await run(rest, Searches([searches[place] for place in rest]))
    return [found[place] for place in range(len(searches))]


def _alike(searches: Sequence[Search]) -> Alike:
    alike: Alike = defaultdict(dict)
    for place, search in enumerate(searches):
        ranking, ranker = search.ranking, search.ranking.ranker
        if search.offset or search.grouping or ranking.inputs or ranking.diversity:
            continue
        if not isinstance(ranker, ByVector) or len(ranker.left_out) > 1:
            continue
        if isinstance(ranker.space, DenseSpace):
            options = QueryOptions(
                search.k, ranking.recall, ranking.filter, ranking.max_distance, search.include
            )
            alike[ranker.space, options][place] = ranker
    return alike
