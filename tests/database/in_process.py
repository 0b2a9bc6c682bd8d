"""Reads and writes a replica directly, for orders of events that HTTP could not choose."""

from pathlib import Path

import numpy as np

from orthoplex.database.query.lookup import Get
from orthoplex.database.query.ranking.nearest import Nearest
from orthoplex.database.query.ranking.ranker import QueryOptions
from orthoplex.database.replica.local_version import LocalVersion
from orthoplex.database.replica.replica import Replica
from orthoplex.database.replica.snapshots.folder import SnapshotFolder
from orthoplex.database.replica.snapshots.snapshot import Snapshot
from orthoplex.database.runtime.context import Runtime
from orthoplex.database.runtime.metrics import Metrics
from orthoplex.database.runtime.threads import Threads, run_here
from orthoplex.database.state.points import Include
from orthoplex.database.state.schema import Schema
from orthoplex.database.writes.whole_points import Insert

RUNTIME = Runtime(Threads(), Metrics())
EVERYTHING = Include(metadata=True, vectors=("",))


def put(replica, batch):
    return replica.write(Insert(batch))


def read(state, plan):
    return run_here(plan.answer(LocalVersion(state, RUNTIME)))


def get(state, ids):
    return read(state, Get(list(ids), EVERYTHING))


def vectors_of(points):
    return [np.frombuffer(packed, "<f4").tolist() for packed in points.vectors[""]]


def nearest(state, queries, **options):
    space = Schema.of(state.record).spaces[""]
    plan = Nearest(space, np.array(queries, np.float32), QueryOptions(**options))
    return [(hits.points.ids, hits.distances) for hits in plan.answer_from(state)]


def replica_of(store, name="c", folder=None, kind=Replica, **options):
    """Loaded. With no `folder` it has no snapshot."""
    record, files = store.find(name), SnapshotFolder(folder or Path(), 1800 if folder else 0)
    replica = kind(store, record, Snapshot(files, store, record.key), RUNTIME, **options)
    replica.follow()
    return replica
