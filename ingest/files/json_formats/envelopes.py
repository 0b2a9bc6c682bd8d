"""Finds the records in what an API answered: one page of them, or a page on each line."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from ....client.long_integers import to_json
from .. import cells
from ..records import paths
from ..records.named_vectors import is_point_with_names
from ..records.names import DESCRIPTION_KEY, ID_NAMES, VECTOR_NAMES, folded, is_vector_name, only
from ..records.paths import FieldPath
from ..records.vector_search import could_be_vector
from ..table import DamagedRow, Fields, FileError, Note, Overrides, Row, look_ahead, quoted_names
from .batch_files import batch_results, bulk_action, bulk_documents, damaged, is_batch_result
from .frames import id_key, is_columns, rows_in, rows_of_columns

# The keys under which APIs put a list of records.
LIST_KEYS = {"points", "data", "vectors", "items", "records", "rows", "hits", "matches", "objects"}
LIST_KEYS |= {"result", "results", "docs", "documents", "responses", "groups"}
_ABOUT_A_REQUEST = {"object", "model", "usage", "status", "time", "code", "cost", "message"}
_TRIED_RECORDS = 32  # of a list, since the first few may have no vector


def as_fields(value: Any) -> Fields | DamagedRow:
    """A JSON value as a row: an object as it is, and a list as a vector."""
    if isinstance(value, dict):
        return value
    if isinstance(value, list):
        return {"results" if _is_list_of_records(value) else "vector": value}
    return DamagedRow("it is neither an object nor a list of numbers", to_json(value))


def vectors_in(value: Any, most: int = _TRIED_RECORDS) -> dict[str, Any]:
    """The fields that could be a vector, by path, in objects and in lists of up to `most`."""
    found = ((paths.dotted(path), leaf) for path, leaf in paths.leaves(value, most))
    return {name: leaf for name, leaf in found if could_be_vector(name, leaf)}


def has_own_vector(document: Fields) -> bool:
    """Whether an object has a vector under a name such as "embedding", and so is a point."""
    if DESCRIPTION_KEY in document or is_point_with_names(document):
        return True
    named = ((key, value) for key, value in document.items() if folded(key) in VECTOR_NAMES[0])
    return any(could_be_vector(key, value) for key, value in named) and not is_columns(document)


def unfolded(
    rows: Iterator[Row], overrides: Overrides, note: Note
) -> tuple[Iterator[Row], list[str]]:
    """The records in a file's values, and the keys above them."""
    wanted = overrides.records
    keys: list[str] = []
    for depth in range(paths.DEEPEST):
        top, rest = look_ahead(rows, 2)
        rows = chain(top, rest)
        first = next((fields for _, fields in top if isinstance(fields, dict)), None)
        if first is None or DESCRIPTION_KEY in first:
            break
        is_lone = len(top) == 1
        if bulk_action(first):
            return bulk_documents(rows), keys
        if is_batch_result(first):
            return batch_results(rows), keys
        if wanted is None and _is_said_to_be_point(first, overrides, is_lone):
            break
        path = _find_path(first) if wanted is None else _given_path(first, wanted)
        if path is None:
            if is_lone and not depth and (inner := rows_in(first, note)):
                return ((f"row {n}", as_fields(value)) for n, value in enumerate(inner)), keys
            break
        is_document = _is_document(first, path, is_lone)
        if wanted is None and is_document and _is_picked(first, overrides.vector_column):
            break
        if wanted is None and is_document and len(paths.value_at(first, path)) == 1:
            # Documents of one chunk each are points as they stand, unless one soon has more.
            top, rest = look_ahead(rows, _TRIED_RECORDS)
            rows = chain(top, rest)
            if all(len(paths.value_at(fields, path) or ()) <= 1 for _, fields in top):
                break
        keys += map(str, path)
        rows, wanted = _records(rows, path, is_document, is_lone, note), None
    return rows, keys


def _is_list_of_records(value: Any) -> bool:
    """A list of such lists counts too, as in the answer to several queries."""
    return paths.is_records(value) or (
        isinstance(value, list) and any(map(paths.is_records, value[:1]))
    )


def _is_wide(document: Fields) -> bool:
    """Whether an object has a vector as a field for each dimension: d0, d1 and so on, or x, y."""
    keys = [key for key in document if key[-1:].isdecimal() or key in ("x", "y")]
    return sum(cells.is_number(document[key]) for key in keys) > 1


def _is_document(value: Fields, path: FieldPath, is_lone: bool) -> bool:
    """Whether what stands beside the records is about them, and not about a request."""
    if not paths.is_records(records := paths.value_at(value, path)):
        return False
    if id_key(value):
        return True
    is_page = any(step in LIST_KEYS for step in path) and any(
        folded(key) in {*ID_NAMES[0], *ID_NAMES[1]} for key in records[0]
    )
    return not (is_lone or is_page) and bool(value.keys() - _ABOUT_A_REQUEST - {path[0]})


def _is_said_to_be_point(document: Fields, overrides: Overrides, is_lone: bool) -> bool:
    """With no dense vector to tell by, a list of objects in a record would pass for the points."""
    if overrides.no_vectors:
        return not is_lone
    found = (paths.value_at(document, paths.parsed(name)) for name in overrides.named_columns)
    return any(cell is not None for cell in found)


def _is_picked(document: Fields, vector_column: str | None) -> bool:
    """Whether the user's path leads to one vector of the document, by its place in a list."""
    return cells.is_vector(paths.value_at(document, paths.parsed(vector_column or "")))


def _given_path(document: Fields, wanted: str) -> FieldPath:
    path = (wanted,) if wanted in document else paths.parsed(wanted)
    if not isinstance(paths.value_at(document, path), list | dict):
        raise FileError(f"--records {wanted!r} is not in it; it has {quoted_names(list(document))}")
    return path


def _find_path(document: Fields) -> FieldPath | None:
    """Where an object has its records, or None if it is one itself."""
    if is_columns(document):
        return ()
    if has_own_vector(document):
        return None
    found = dict(_holders(document, ()))
    if id_key(document) or _is_wide(document):  # its lists are more likely metadata
        found = {path: inner for path, inner in found.items() if any(map(is_vector_name, inner))}
    starts = tuple(f"{paths.dotted(path)}." for path in found)
    if own := [v for name, v in vectors_in(document, 0).items() if not name.startswith(starts)]:
        # This may be the query that a search's answer repeats, or the vector of a point.
        longest = max(map(len, own))
        found = {
            path: inner
            for path, inner in found.items()
            if str(path[-1]).lower() in LIST_KEYS
            and max(map(len, inner.values()), default=0) >= longest
        }
        if id_key(document):
            return None
    for likely in (
        [path for path in found if found[path] and str(path[-1]).lower() in LIST_KEYS],
        [path for path in found if any(map(is_vector_name, found[path]))],
        [path for path in found if found[path]],
        [path for path in found if str(path[-1]).lower() in LIST_KEYS],
        [*found],
    ):
        if likely:
            only(list(map(paths.dotted, likely)), "points", "--records")
            return likely[0]
    return None


def _holders(document: Fields, path: FieldPath) -> Iterator[tuple[FieldPath, dict[str, Any]]]:
    """Each place that holds records, with the vectors in its first ones."""
    for key, value in document.items():
        place = (*path, key)
        if _is_list_of_records(value):
            first = list(islice(_elements(value), _TRIED_RECORDS))
            vectors = next(filter(None, map(_vectors_below, first)), {})
            if vectors or not path or key in LIST_KEYS:
                yield place, vectors
        elif isinstance(value, list) and not value and key in LIST_KEYS:
            yield place, {}
        elif is_columns(value):
            yield place, {"vectors": value}
        elif isinstance(value, dict) and value and len(path) < paths.DEEPEST:
            if key in LIST_KEYS and all(map(_is_keyed_record, value.values())):
                yield place, vectors_in(next(iter(value.values())))
            elif not (has_own_vector(value) or _is_wide(value)):
                yield from _holders(value, place)


def _vectors_below(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        return {}
    vectors = vectors_in(record)
    for _, found in () if vectors else _holders(record, ()):
        vectors |= found
    return vectors


def _is_keyed_record(value: Any) -> bool:
    return isinstance(value, dict) and any(
        paths.is_sparse(inner) or (is_vector_name(key) and cells.is_vector(inner))
        for key, inner in value.items()
    )


def _elements(holder: list[Any]) -> Iterator[Any]:
    for element in holder:
        yield from element if element == [] or paths.is_records(element) else [element]


def _records(
    rows: Iterator[Row], path: FieldPath, are_documents: bool, is_lone: bool, note: Note
) -> Iterator[Row]:
    for place, document in rows:
        if isinstance(document, DamagedRow):
            yield place, document
            continue
        holder = paths.value_at(document, path)
        if isinstance(holder, list):
            records = _elements(holder)
        elif is_columns(holder):
            records = rows_of_columns(holder, note)
        elif isinstance(holder, dict) and all(isinstance(v, dict) for v in holder.values()):
            records = ({"id": id} | record for id, record in holder.items())
        else:
            yield place, damaged(f"it has no records under {paths.dotted(path)!r}", document)
            continue
        shared = paths.without(document, path) if are_documents else {}
        if shared and not holder:
            note(f"{place} gives no point, since its {paths.dotted(path)!r} is empty")
        for number, record in enumerate(map(as_fields, records)):
            if shared and isinstance(record, dict):
                record = _with_parent(record, number, shared)
            yield f"row {number}" if is_lone else f"{place}, row {number}", record


def _with_parent(record: Fields, number: int, parent: Fields) -> Fields:
    """A chunk of a document has the document's fields too, and an id of its own."""
    if (name := id_key(parent)) is None:
        return parent | record
    if id_key(record) is None:
        return parent | record | {name: f"{parent[name]}:{number}"}
    return {"parent_id" if key == name else key: parent[key] for key in parent} | record
