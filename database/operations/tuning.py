"""Fitting the effort of a search to a collection's queries."""

import time

from ...index.analysis.live_queries import stacked
from ...index.analysis.tuner import chosen_queries
from ..collections.collection import Collection
from ..collections.gate import Gate
from ..collections.principal import Right
from ..errors import ApiError
from ..query.tuning import AreStored, FitTuning, Look
from ..requests.descriptions import TunedInfo
from ..requests.search import TuneRequest
from ..runtime.deadlines import checkpoint
from ..runtime.threads import READING
from ..state.tunings import Sample
from ..state.vectors.spaces import DenseSpace, Places
from ..writes.tuning import dropping_tunings, setting_tuning
from .collections import described
from .rendering import Form
from .search import dense_space

__all__ = ["tune", "untune"]

SETTLING_SECONDS = 60  # that it waits for links and rebuilds; after those it would be fitted again


async def tune(gate: Gate, form: Form, name: str, body: TuneRequest) -> object:
    """Fits the effort of a search to queries like these, or with none to recent live ones."""
    collection = await gate.for_reading(name, body.min_version)
    collection.require(Right.MANAGE)
    space = dense_space(collection, body.using, "tune")
    sample = await _sample(collection, space, body)
    stored = sample.packed(await collection.read(AreStored(space, sample.queries)))
    await _settle(collection, space)
    tuning = await collection.read(FitTuning(space, sample, body.k, body.recall))
    await collection.redefine(setting_tuning(space, tuning, stored))
    return form.whole(TunedInfo.of(space.name, tuning.measured).model_dump(exclude_unset=True))


async def untune(gate: Gate, form: Form, name: str) -> object:
    """Goes back to auditing every query, for all of the collection's vectors."""
    collection = await gate.for_writing(name)
    await collection.redefine(dropping_tunings())
    return await described(form, collection)


async def _sample(collection: Collection, space: DenseSpace, body: TuneRequest) -> Sample:
    if body.vectors:
        places = Places("vectors[", range(len(body.vectors)), "]")
        queries = await collection.threads.on(READING, space.matrix, body.vectors, places)
        own = [""] * len(queries)
    elif recent := await collection.recent_queries(space):
        queries, own = stacked(recent, space.dim), [query[1] for query in recent]
    else:
        message = f"{space.label} has had no recent query without a filter; give some in 'vectors'"
        raise ApiError("invalid_request", message)
    chosen = await collection.threads.on(READING, chosen_queries, queries)
    return Sample(queries[chosen], [own[place] for place in chosen])


async def _settle(collection: Collection, space: DenseSpace) -> None:
    until = time.monotonic() + SETTLING_SECONDS
    while time.monotonic() < until:
        standing = await collection.read(Look(space))
        activity = (await collection.describe()).activity
        is_due = standing.awaits_links or standing.awaits_rebuild or activity.state != "ready"
        if activity.error or not is_due:
            return
        checkpoint()
        await collection.threads.sleep(0.1)
