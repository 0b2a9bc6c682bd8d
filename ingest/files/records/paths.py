"""Fields at any depth of a record. Users write a path as `a.b.0.c` or `a.b[0].c`."""

import re
from collections.abc import Iterator
from typing import Any

from ..table import Fields, RowError

FieldPath = tuple[str | int, ...]

DEEPEST = 12  # twice the depth of the vector in OpenAI's batch output, the deepest that we know


def dotted(path: FieldPath) -> str:
    return ".".join(map(str, path))


def normalised(written: str) -> str:
    """A user's path in the form of `dotted`, whether it is in JSONPath's or jq's style."""
    return re.sub(r"\[(\d+)]", r".\1", re.sub(r"\[\*?]", "", written)).removeprefix("$.").strip(".")


def parsed(written: str) -> FieldPath:
    """The steps of a user's path, if none of its keys has a dot or is a number."""
    return tuple(int(step) if step.isdecimal() else step for step in normalised(written).split("."))


def is_records(value: Any) -> bool:
    """Whether a value is a list that begins with an object."""
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def is_sparse(value: Any) -> bool:
    """Whether an object is a sparse vector, whose `values` alone would be the wrong one."""
    return isinstance(value, dict) and "values" in value and value.get("indices") is not None


def is_spark_vector(value: Any) -> bool:
    """Whether an object is the struct in which Spark ML saves a vector, dense or sparse."""
    return isinstance(value, dict) and value.keys() == {"type", "size", "indices", "values"}


def leaves(value: Any, most: int = 1, path: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Each field that has none inside it. Lists of up to `most` objects are entered as well."""
    whole = len(path) > DEEPEST or (path and (is_sparse(value) or is_spark_vector(value)))
    if isinstance(value, dict) and not whole:
        for key, inner in value.items():
            yield from leaves(inner, most, (*path, key))
    elif is_records(value) and len(value) <= most and not whole:
        for place, inner in enumerate(value):
            yield from leaves(inner, most, (*path, place))
    else:
        yield path, value


def value_at(value: Any, path: FieldPath) -> Any:
    for step in path:
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
        else:
            return None
    return value


def check_single(fields: Fields, path: FieldPath) -> None:
    """Raises RowError if a path passes through a list that has more than the one element."""
    for depth, step in enumerate(path):
        if step == 0 and isinstance(items := value_at(fields, path[:depth]), list) and items[1:]:
            raise RowError(
                f"{dotted(path[:depth])!r} holds {len(items):,} records, where the first rows "
                f"hold one. To load each as a point, give --records {dotted(path[:depth])}"
            )


def without(value: Any, path: FieldPath) -> Any:
    """A copy of a record less one field, and less any object or list that this leaves empty."""
    step, below = path[0], path[1:]
    is_list = isinstance(value, list)
    if not (is_list or isinstance(value, dict)):
        return value
    copy: dict[Any, Any] = dict(enumerate(value) if is_list else value)
    if step in copy:
        if below:
            copy[step] = without(copy[step], below)
        if not below or (isinstance(copy[step], dict | list) and not copy[step]):
            del copy[step]
    return list(copy.values()) if is_list else copy
