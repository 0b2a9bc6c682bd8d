"""The long work on a replica: rebuilding its indexes, and linking. Writes go on meanwhile.

An exception from `progress` abandons either. So does the replica's being loaded again.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from ...index.lsh.settings import Settings
from ...storage.records import CollectionRecord
from ..runtime.background import Abandoned
from ..runtime.threads import SPARE_CORES
from ..state.compaction import Compaction, IndexRebuild, RowCompaction, has_many_retired_rows
from ..state.state import State
from ..state.vectors.dense_index import DenseIndex
from .replica import Replica

CATCH_UP_ROUNDS = 4  # of adding later writes before a rebuild makes writers wait for the rest

Progress = Callable[[float], None]


def rebuild(
    replica: Replica, asked: CollectionRecord, names: Sequence[str], progress: Progress
) -> None:
    """Builds those vector names' indexes anew, and swaps them in together. One at a time.

    If the record asks for a rebuild, they get its settings and the rows are compacted too.
    """
    replica.follow(asked.version)
    base = replica.state
    requested = asked.rebuilds > base.rebuilds
    settings = Settings.of(**asked.settings) if requested else base.settings

    def report(done: int, fraction: float) -> None:
        progress((done + fraction) / len(names))

    def successor(state: State) -> State:
        if state.rows.log is not base.rows.log:
            raise Abandoned
        return state

    def swapped(state: State) -> State:
        for part in parts:
            state = part.swapped(state)
        if requested:
            return replace(state, settings=settings, rebuilds=asked.rebuilds, fallback=None)
        return state

    with replica.snapshot.offloading():
        parts: list[Compaction] = [
            IndexRebuild(base, name, settings, SPARE_CORES, partial(report, done))
            for done, name in enumerate(names)
            if name in base.indexes
        ]
        if has_many_retired_rows(base) or (requested and base.rows.count < base.rows.size):
            parts.append(RowCompaction(base))
        for _ in range(CATCH_UP_ROUNDS):
            newer = successor(replica.state)
            for part in parts:
                part.catch_up(newer)
    replica.swap(lambda newest: swapped(successor(newest)))


def link(replica: Replica, name: str, progress: Progress) -> None:
    """Links the rows of one dense vector that have no links."""
    base = replica.state.views.get(name)
    if base is None or not base.unlinked:
        return

    def successor(state: State) -> DenseIndex:
        index = state.indexes.get(name)
        if not isinstance(index, DenseIndex) or index.view.layout is not base.layout:
            raise Abandoned  # its rows may have other numbers
        return index

    def linked(state: State) -> State:
        index = successor(state)
        new = replace(index, view=index.view.with_links(graph))
        return replace(state, indexes={**state.indexes, name: new})

    with closing(base.linking()) as linking:
        while (found := linking.step(SPARE_CORES)) is None:
            successor(replica.state)
            progress(linking.progress)
    graph = found
    replica.swap(linked)
