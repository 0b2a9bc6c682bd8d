"""`orthoplex ingest --dry-run`: what the first rows would become. It needs no server."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from ...client.vectors import SparseVector
from ...client.wire import dumps, loads
from ...ingest.files.points import FilePoint, FileSet, Reject
from ...ingest.files.sources import Source
from ...ingest.loading.load import LoadOptions
from ...ingest.loading.schema import Schema
from ..terminal import note, print_json, print_table

SHOWN_ROWS = 5
SHOWN_VALUES = 3  # of a vector, in the table


def show_first_rows(options: LoadOptions, skipping: bool, as_json: bool) -> int:
    """Prints the first file's first rows, and those of each file that is read in another way.

    Returns the exit status, which is 1 if one of those rows would stop the load.
    """
    files = FileSet(options.sources, options.overrides, options.metadata, note)
    rows: list[dict[str, Any]] = []
    described: set[str] = set()
    # A later file's rows of --metadata are found only by reading all that come before.
    for source in options.sources[: 1 if options.metadata else None]:
        rows += _first_rows(files, source, options, described)
    if not rows:
        raise ValueError("no points were found")
    bad = [row for row in rows if "reason" in row]
    if as_json:
        print_json({"points": [row for row in rows if "id" in row], "rejects": bad, "stored": 0})
    else:
        print_points([row for row in rows if "id" in row])
    for row in bad:
        note(f"{row['file']}: {row['place']}: {row['reason']}")
    note("This was a dry run, so nothing was stored.")
    return int(bool(bad) and not skipping)


def print_points(points: list[dict[str, Any]]) -> None:
    """Prints each point's id, the start of its vector if it has one, and its metadata."""
    print_table(["id", "vector", "metadata"], map(_cells, points))


def _first_rows(
    files: FileSet, source: Source, options: LoadOptions, described: set[str]
) -> Iterator[dict[str, Any]]:
    with source.open() as raw, files.open(source, raw, lambda t: note(f"{source}: {t}")) as opened:
        if opened is None or opened.count == 0:
            note(f"{source}: it has no rows")
            return
        schema = Schema(opened, None, options.metric, options.dtype)
        description = f"{opened.format}; {opened.roles}; {schema}"
        if description in described:
            return
        described.add(description)
        note(f"{source}: {description}")
        prefix = options.id_prefix or ""
        if opened.roles.id is None and len(options.sources) > 1:
            prefix += f"{source.label}:"
        for point in islice(opened.points, SHOWN_ROWS):
            where = {"file": str(source), "place": point.place}
            if isinstance(point, Reject):
                yield where | {"reason": point.reason}
            elif fault := schema.fault(point):
                yield where | {"reason": fault}
            else:
                yield where | _point(prefix, point)


def _point(prefix: str, point: FilePoint) -> dict[str, Any]:
    metadata = loads(point.metadata)
    row = {"id": prefix + point.id, "vector": point.vector, "metadata": metadata}
    named = {n: vars(v) if isinstance(v, SparseVector) else v for n, v in point.vectors.items()}
    return row | {"vectors": named} if named else row


def _cells(row: dict[str, Any]) -> list[str]:
    shown = [] if row["vector"] is None else [_start(row["vector"])]
    shown += [f"{name}: {_start(value)}" for name, value in row.get("vectors", {}).items()]
    return [row["id"], "; ".join(shown), dumps(row["metadata"]).decode()]


def _start(value: Any) -> str:
    """A vector's first values: with their indices if it is sparse, or of its first if multi."""
    if isinstance(value, dict):
        pairs = zip(value["indices"], value["values"], strict=True)
        return f"{{{_first((f'{index}: {x:.4g}' for index, x in pairs), SHOWN_VALUES)}}}"
    if value.ndim == 2:
        return f"[{_first(map(_start, value), 1)}]"
    return f"[{_first((f'{x:.4g}' for x in value), SHOWN_VALUES)}]"


def _first(parts: Iterator[str], most: int) -> str:
    return ", ".join([*islice(parts, most), *("..." for _ in islice(parts, 1))])
