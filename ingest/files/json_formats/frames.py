"""A JSON file that is one object holding many rows, as pandas' `to_json` and many scripts write."""

from collections.abc import Iterable, Iterator
from typing import Any

from .. import cells
from ..records.names import ID_NAMES, VECTOR_NAMES, folded, is_usual_name
from ..table import Fields, FileError, Note

PANDAS_INDEX = ""  # as in its CSV


def rows_in(document: Fields, note: Note) -> Iterator[Any] | None:
    """The rows, or None if the object is itself one point."""
    values = list(document.values())
    ids = next((document[key] for key in document if folded(key) in ID_NAMES[0]), None)
    if isinstance(ids, str | int):
        return None
    if isinstance(vectors := document.get("embedding_dict"), dict):  # LlamaIndex's vector store
        columns = {k: list(map(v.get, vectors)) for k, v in document.items() if isinstance(v, dict)}
        return _across({"id": list(vectors)} | columns)
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return _split(document)
    if isinstance(ids, list) and ids and all(isinstance(inner, list) for inner in ids):
        return _answers(document, len(ids), note)
    if isinstance(ids, list) and all(isinstance(id, str | int) for id in ids):
        return _lists(document, len(ids), note)
    named = any(folded(key) in VECTOR_NAMES[0] and _is_vector(document[key]) for key in document)
    if not named and (matrices := list(filter(_is_matrix, values))):
        return _lists(document, max(map(len, matrices)), note)
    if sum(map(_is_vector, values)) > 1 and all(isinstance(v, list | None) for v in values):
        note("each key of the object is read as an id")
        return ({"id": id, "vector": vector} for id, vector in document.items())
    if any(map(_is_vector, values)):
        return None
    if values and all(isinstance(value, dict) for value in values):
        return _nested(document)
    return None


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and cells.is_number(value[0])


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and any(map(_is_vector, value[:32]))


def id_key(document: Fields) -> str | None:
    """The key of an object's own id, if it has one."""
    keys = (key for key in document if folded(key) in ID_NAMES[0])
    return next((key for key in keys if isinstance(document[key], str | int)), None)


def rows_of_columns(document: Fields, note: Note) -> Iterator[Any]:
    if (rows := rows_in(document, note)) is None:
        raise FileError("its list of ids and its list of vectors do not go together")
    return rows


def is_columns(value: Any) -> bool:
    """Whether an object has a list of ids beside a list of vectors, as Chroma's answers do."""
    if not isinstance(value, dict) or id_key(value):
        return False
    lists = {folded(key): inner for key, inner in value.items() if isinstance(inner, list | dict)}
    vectors = [lists[name] for name in lists if name in VECTOR_NAMES[0]]
    vectors += [inner for named in vectors if isinstance(named, dict) for inner in named.values()]
    matrices = [v for v in vectors if isinstance(v, list) and (not v or isinstance(v[0], list))]
    return bool(matrices) and any(isinstance(lists.get(name), list) for name in ID_NAMES[0])


def _answers(document: Fields, queries: int, note: Note) -> Iterator[Fields]:
    """Chroma's answer to queries, which has a list of each kind for each query."""
    kept = {
        key: value
        for key, value in document.items()
        if key not in ("included", "distances") and isinstance(value, list)
    }
    for query in range(queries):
        answer = {key: value[query] for key, value in kept.items() if len(value) == queries}
        yield from rows_of_columns(answer, note)


def _split(document: Fields) -> Iterator[Fields]:
    """{"columns": [names], "index": [labels], "data": [rows]}"""
    try:
        names, rows = list(map(str, document["columns"])), document["data"]
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        return _across({PANDAS_INDEX: document.get("index", range(len(rows)))} | columns)
    except (TypeError, ValueError):
        raise FileError("'data' does not have a row for each label, a cell a column") from None


def _lists(document: Fields, count: int, note: Note) -> Iterator[Fields]:
    """{"ids": [ids], "embeddings": [vectors], "metadatas": [objects]}"""
    columns = {}
    for key, value in document.items():
        if key == "included" and "ids" in document:  # Chroma's list of the other keys
            continue
        if isinstance(value, list) and len(value) == count:
            columns["metadata" if key in ("metadatas", "payloads") else key] = value
        elif isinstance(value, dict) and value and all(map(_is_matrix, value.values())):
            named = {f"{key}.{name}": matrix for name, matrix in value.items()}
            return _lists({k: v for k, v in document.items() if k != key} | named, count, note)
        elif _is_matrix(value) or (value and folded(key) in ID_NAMES[0]):
            raise FileError(f"{key!r} does not have one entry for each of the {count:,} points")
        elif value is not None:
            note(f"{key!r} is left out: it does not have one entry a point")
    return _across(columns)


def _nested(document: dict[str, Fields]) -> Iterator[Fields]:
    """{column: {label: cell}}, which is pandas' default, or {label: {column: cell}}."""
    labels = list(next(iter(document.values())))
    if all(list(inner) == labels for inner in document.values()):
        columns = {name: list(inner.values()) for name, inner in document.items()}
        if _holds_columns(columns, labels):
            return _across({PANDAS_INDEX: labels} | columns)
    return ({PANDAS_INDEX: label} | fields for label, fields in document.items())


def _holds_columns(outer: dict[str, list[Any]], inner: list[str]) -> bool:
    """Names tell which level is the columns. Failing that, a column's cells are of one type."""
    named = any(map(is_usual_name, outer)), any(map(is_usual_name, inner))
    if named[0] != named[1]:
        return named[0]
    along, across = _types(outer.values()), _types(zip(*outer.values(), strict=True))
    if along == across:
        raise FileError("its rows cannot be told from its columns. Save it with orient='records'")
    return along < across


def _types(lines: Iterable[Iterable[Any]]) -> int:
    return max((len(set(map(type, line)) - {type(None), int}) for line in lines), default=0)


def _across(columns: dict[str, Any]) -> Iterator[Fields]:
    """A column cannot leave a row out, so null is how it says "absent"."""
    rows = list(zip(*columns.values(), strict=True))
    return ({k: v for k, v in zip(columns, row, strict=True) if v is not None} for row in rows)
