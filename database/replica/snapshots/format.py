"""A state as JSON and arrays, and those as an archive with the files that it names."""

import json
import math
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....index import memory
from ....index.lsh.settings import Settings
from ....index.pages import Pages
from ....storage.archive import ArchiveReader, ArchiveWriter
from ....storage.records import CollectionRecord
from ...arrays.saved import AT_RANDOM, Damaged, Saved
from ...state.rows import Rows
from ...state.schema import Schema
from ...state.state import Host, State
from ...state.vectors.kinds import restored_index
from ...state.vectors.slots import Slots
from .array_file import ArrayFile
from .array_folder import ArrayFolder
from .mark import Mark

FORMAT = 5
ARRAY = "$array"  # the key that marks an array's description; no saved object has it


def saved_state(state: State) -> Saved:
    """It must be the newest, and no write may come meanwhile. It copies next to nothing."""
    vectors = {
        str(index.space.part): {"index": dict(index.to_arrays()), **state.slots[name].saved()}
        for name, index in state.indexes.items()
    }
    return {
        "rows": state.rows.saved(),
        "spaces": vectors,
        "settings": state.settings.as_dict(),
        "fallback": state.fallback,
        "properties": json.dumps(state.record.properties),
    }


def restored_state(saved: Saved, mark: Mark, record: CollectionRecord, host: Host) -> State:
    """The collection as it was at that mark. Raises ValueError."""
    properties = json.loads(saved["properties"])
    then = replace(record, version=mark.version, stamp=mark.stamp, properties=properties)
    schema, rows, slots, indexes = Schema.of(then), Rows.restored(saved["rows"]), {}, {}
    for name, space in schema.spaces.items():
        own = saved["spaces"][str(space.part)]
        indexes[name], slots[name] = restored_index(space, own["index"]), Slots.restored(own)
        if (slots[name].rows, slots[name].size) != (rows.size, indexes[name].size):
            raise Damaged("its ids are not those of its index")
    settings = Settings.of(**saved["settings"])
    return State(
        then, schema, host, rows, slots, indexes, settings, mark.rebuilds, saved["fallback"]
    )


def write_saved(file: ArchiveWriter, saved: Saved, folder: ArrayFolder) -> list[ArrayFile]:
    """Small arrays, and the ends of large ones, go in the archive. Returns the other files."""
    named: list[ArrayFile] = []
    numbers = count()

    def written(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {name: written(member, name) for name, member in value.items()}
        if isinstance(value, list):
            return [written(item, key) for item in value]
        if not isinstance(value, np.ndarray):
            return value
        if key in AT_RANDOM and (pages := Pages.under(value)):
            pages.read_at_random()
        named.extend(files := folder.keep(value))
        rest = memory.bytes_of(np.ascontiguousarray(value))[sum(each.size for each in files) :]
        file.add(name := str(next(numbers)), rest)
        return {ARRAY: [name, value.dtype.str, value.shape, [each.listed for each in files]]}

    file.facts["state"] = written(saved, "")
    return named


def read_saved(file: ArchiveReader, folder: ArrayFolder) -> tuple[Saved, list[ArrayFile]]:
    """What `write_saved` was given, with the files mapped and not read; and those files."""
    named: list[ArrayFile] = []

    def read(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [read(item, key) for item in value]
        if not isinstance(value, dict):
            return value
        if ARRAY not in value:
            return {name: read(member, name) for name, member in value.items()}
        name, dtype, shape, listed = value[ARRAY]
        named.extend(files := folder.opened(listed))
        return _joined(files, file.array(name), np.dtype(dtype), tuple(shape), key in AT_RANDOM)

    return read(file.facts["state"], ""), named


def _joined(
    files: list[ArrayFile],
    rest: NDArray[np.uint8],
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    at_random: bool,
) -> NDArray[Any]:
    filed = sum(file.size for file in files)
    if dtype.kind not in "biufc" or filed + len(rest) != math.prod(shape) * dtype.itemsize:
        raise Damaged("an array is not as long as its files")
    if files:
        array = memory.beginning_with(files, shape, dtype.type, at_random)
    else:
        array = memory.zeros(shape, dtype.type)
    memory.bytes_of(array)[filed:] = rest
    return array
