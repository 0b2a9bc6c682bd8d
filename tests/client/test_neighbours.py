"""An answer makes its hits when they are asked for, and is a plain dataclass all the same."""

import copy
import dataclasses
import gc
import json
import pickle
import pickletools
from functools import partial

import msgspec
import numpy as np
import orjson
import pytest

from orthoplex.client import Hit, Neighbours
from tests.client.conftest import Awaited

IDS = ['a","b', "ü\\", "7"]
METADATA = [{"n": 10**30, "text": "null"}, {}, {"deep": [{"x": None}]}]


def hits_in_memory():
    return sum(type(each) is Hit for each in gc.get_objects())


@pytest.mark.parametrize("batch", [False, True])
def test_hits_are_made_only_when_asked_for_and_are_as_any_others(either, name, batch):
    def ask():
        return either.query_batch(name, [[0], [9]])[0] if batch else either.query(name, [0])

    either.create_collection(name, 1, "l2")
    either.insert(name, IDS, [[0], [1], [2]], METADATA)
    gc.collect()
    before, found = hits_in_memory(), ask()
    assert (found.ids, found.distances.tolist(), len(found)) == (IDS, [0, 1, 2], 3)
    assert found.stats.expected_recall > 0.9
    if not isinstance(either, Awaited):  # asyncio's runner takes the repr of each result
        assert hits_in_memory() == before
    with pytest.raises(ValueError, match="have distances"):
        np.sum(ask().scores)

    wanted = Neighbours(
        hits=[
            Hit(id=id, distance=float(place), metadata=metadata, vector=None)
            for place, (id, metadata) in enumerate(zip(IDS, METADATA, strict=True))
        ],
        stats=found.stats,
    )
    for way in (copy.copy, copy.deepcopy, dataclasses.replace):
        assert way(ask()) == wanted
    assert pickle.loads(pickle.dumps(ask())) == wanted
    assert (repr(ask()), dataclasses.asdict(ask())) == (repr(wanted), dataclasses.asdict(wanted))
    found.hits.pop()
    assert found.ids == IDS[:2]


def test_an_answer_is_written_out_whole_before_its_hits_have_been_asked_for(either, name):
    def ask():
        return either.query_batch(name, [[0]])[0]

    either.create_collection(name, 1, "l2")
    either.insert(name, IDS, [[0], [1], [2]], [{"n": 1}] * 3)
    wanted = dataclasses.asdict(ask())
    assert [hit["id"] for hit in wanted["hits"]] == IDS
    for write in (orjson.dumps, msgspec.json.encode, partial(json.dumps, default=vars)):
        assert json.loads(write(ask())) == wanted
    names = {name for _, name, _ in pickletools.genops(pickle.dumps(ask()))}
    assert {name for name in names if "orthoplex" in str(name)} == {Hit.__module__}
    assert copy.copy(found := ask()).hits is found.hits
    assert found[1:] == [*reversed(found)][1::-1]
