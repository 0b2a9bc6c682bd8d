"""One table of the SQL that `pg_dump` writes, as COPY or as INSERT. None of it is run.

The text is read twice: a table's primary key comes after its rows, and a later table may be the
one that has the vectors.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

from ....client.long_integers import integer
from ....client.wire import loads
from ..records.names import is_among, only
from ..records.vector_search import could_be_vector
from ..table import DamagedRow, FileError, Note, Overrides, Row, Table, quoted_names
from . import postgres_values
from .column_types import CellParser
from .decoding import BLANK, LONGEST_ROW, TextFile, too_long

_NAME = r'(?:"(?:[^"]|"")*+"|[\w$]++)'
_TABLE = rf"({_NAME}(?:\.{_NAME})?)"
_NAMES = rf"\(((?:{_NAME}[, ]*+)++)\)"
_COPY = re.compile(rf"COPY {_TABLE} ?(?:{_NAMES})? FROM stdin;", re.I)
_INSERT = re.compile(rf"INSERT INTO {_TABLE} ?(?:{_NAMES})?[\w ]*? VALUES\s*", re.I)
_CREATE = re.compile(rf"CREATE (?:UNLOGGED )?TABLE (?:IF NOT EXISTS )?{_TABLE} \(\n", re.I)
_COLUMN = re.compile(rf"^\s+(?!CONSTRAINT ){'(' + _NAME + ')'} (?:{_NAME}\.)?(.*)", re.M)
_KEY = re.compile(rf"ALTER TABLE (?:ONLY )?{_TABLE}\s+ADD CONSTRAINT {_NAME} PRIMARY KEY {_NAMES}")
_LITERAL = re.compile(r"([EB]?)'((?:[^']++|'')*+)'(?:::[\w. ]+)?|[^\s,();]+|[()]")
_QUOTING = re.compile(r"""['"]|\$\w*\$|--""")
SIGNATURE = re.compile(rf"^(?:-- PostgreSQL database (?:cluster )?dump|{_COPY.pattern})\s*$", re.M)

_VECTOR_TYPE = re.compile(r'"?(?:vector|halfvec|sparsevec)\b')
_SAMPLED_ROWS = 32  # of each table, to tell whether it has vectors
_PARSERS: dict[str, CellParser] = {
    "smallint|integer|bigint": integer,
    "real|double precision": float,
    "numeric": Decimal,
    "boolean": (postgres_values.BOOLEANS | {"true": True, "false": False}).get,
    "jsonb?": lambda cell: loads(cell.encode(errors="surrogateescape")),
    "timestamp": lambda cell: postgres_values.timestamp(cell) or cell,
}

Cells = list[str | None]


@dataclass
class _DumpedTable:
    types: dict[str, str] = field(default_factory=dict)  # by column, if the dump has the schema
    key: list[str] = field(default_factory=list)
    count: int = 0
    has_vectors: bool = False


def read_pg_dump(text: TextFile, overrides: Overrides, note: Note) -> Table:
    """Reads the table that `overrides` names, or else the only one that has vectors."""
    tables: dict[str, _DumpedTable] = {}
    with suppress(_CutShort):  # the rows before the cut are loaded first
        for _, owner, columns, read in _rows(text, tables):
            table = tables[owner]
            table.count += 1
            if table.count <= _SAMPLED_ROWS and not table.has_vectors:
                table.has_vectors = any(map(could_be_vector, columns, read()))
    name = _chosen({name: table for name, table in tables.items() if table.count}, overrides)
    if name is None:
        return Table(iter(()))
    note(f"the table is {name!r}")
    table = tables[name]
    if len(table.key) > 1 and overrides.id_column is None and not overrides.row_numbers:
        raise FileError(
            f"the primary key has several columns, {quoted_names(table.key)}. "
            "Name a column of ids with --id-column, or give --row-numbers"
        )
    vectors = [column for column, kind in table.types.items() if _VECTOR_TYPE.match(kind)]
    taken = [*overrides.skip_columns, *overrides.named_columns]
    vectors = [column for column in vectors if not is_among(column, taken)]
    return Table(
        _records(text, name, table, overrides),
        only(vectors, "vector") if vectors and overrides.vector_column is None else None,
        count=table.count,
        decimal=None if table.types else ".",
        id_column=table.key[0] if table.key else None,
    )


def _chosen(tables: dict[str, _DumpedTable], overrides: Overrides) -> str | None:
    if (wanted := overrides.records) is not None:
        names = [name for name in tables if is_among(wanted, [name, name.partition(".")[2]])]
        if not names:
            raise FileError(
                f"{wanted!r} is not among the tables with rows: {quoted_names([*tables])}"
            )
    else:
        declared = [n for n in tables if any(map(_VECTOR_TYPE.match, tables[n].types.values()))]
        names = declared or [name for name in tables if tables[name].has_vectors] or [*tables]
    return only(names, "points", "--records") if names else None


def _records(text: TextFile, name: str, table: _DumpedTable, overrides: Overrides) -> Iterator[Row]:
    parsers = {
        column: str if is_among(column, overrides.text_columns) else _parser(kind)
        for column, kind in table.types.items()
    }
    text.seek(0)
    last = starts = 0
    for line, owner, columns, read in _rows(text, {}):
        if owner != name:
            continue
        last, starts = line, starts + (line != last)
        place, row = f"line {line}", read()
        if len(row) != len(columns):
            reason = f"it has {len(row)} cells where the table has {len(columns)}"
            yield place, DamagedRow(reason, "\t".join(cell or "" for cell in row))
        elif not parsers:
            yield place, {column: cell or "" for column, cell in zip(columns, row, strict=True)}
        else:
            try:
                pairs = zip(columns, row, strict=True)
                typed = {k: parsers.get(k, str)(cell) for k, cell in pairs if cell is not None}
            except (ValueError, ArithmeticError):
                yield place, DamagedRow("a cell does not have its column's type", repr(row))
            else:
                yield place, {column: value for column, value in typed.items() if value is not None}
    text.tally["sql"] = text.tally["total"] - starts


def _parser(declared: str) -> CellParser:
    """Reads a column whose definition, after its name, is `declared`."""
    kind = re.split(r" (?:DEFAULT|NOT|COLLATE|GENERATED|CONSTRAINT) ", declared)[0].strip('",')
    parse = next((each for name, each in _PARSERS.items() if re.match(rf"(?:{name})\b", kind)), str)
    return partial(_array, parse) if kind.endswith("]") else parse


def _array(element: CellParser, cell: str) -> Any:
    if element is float:  # it may be the vector, and JSON's parser is much the faster
        with suppress(ValueError):
            return loads(cell.replace("{", "[").replace("}", "]").replace("NULL", "null").encode())
    values = postgres_values.array(element, cell)
    return cell if values is None else values


class _CutShort(FileError):
    """The dump ends among a table's rows."""


def _rows(
    text: TextFile, tables: dict[str, _DumpedTable]
) -> Iterator[tuple[int, str, list[str], Callable[[], Cells]]]:
    """Each row's line, table and columns, and a function that gives its cells. Fills `tables`."""
    lines = enumerate(text.lines(), 1)
    for number, statement in _statements(lines):
        if found := _COPY.match(statement) or _INSERT.match(statement):
            name = ".".join(_names(found[1]))
            table = tables.setdefault(name, _DumpedTable())
            columns = _names(found[2]) if found[2] else list(table.types)
            if not columns:
                raise FileError(
                    f"line {number}: the dump does not name the columns of {name!r}. "
                    "Dump it with its schema, or without --inserts"
                )
            if found.re is _INSERT:
                for row in _inserted(statement[found.end() :]):
                    yield number, name, columns, row.copy
                continue
            for number, line in lines:
                if line.rstrip(BLANK) == postgres_values.END_OF_COPY:
                    break
                if line := line.rstrip("\r\n"):
                    yield number, name, columns, partial(postgres_values.copy_cells, line)
            else:
                raise _CutShort(f"it is cut short: the rows of {name!r} have no end")
        elif found := _CREATE.match(statement := re.sub(r"\r\n?", "\n", statement)):
            types = {_names(name)[0]: kind for name, kind in _COLUMN.findall(statement)}
            tables[".".join(_names(found[1]))] = _DumpedTable(types)
        elif found := _KEY.match(statement):
            tables.setdefault(".".join(_names(found[1])), _DumpedTable()).key = _names(found[2])


def _statements(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Each ends with a line's last character, a semicolon, outside any string or function body."""
    parts: list[str] = []
    start = size = 0
    quote = None
    for number, line in lines:
        if not parts:
            if line.lstrip(BLANK)[:2] in ("", "--", "``") or line[0] == "\\":
                continue
            start, size = number, 0
        parts.append(line)
        if (size := size + len(line)) > LONGEST_ROW:
            raise too_long(f"the statement on line {start}")
        at = 0
        while at >= 0:
            if quote:
                if (at := line.find(quote, at)) >= 0:
                    at, quote = at + len(quote), None
            elif (mark := _QUOTING.search(line, at)) and mark[0] != "--":
                at, quote = mark.end(), mark[0]
            else:
                break
        if not quote and line.rstrip(BLANK).endswith(";"):
            yield start, "".join(parts).strip(BLANK)
            parts = []
    if parts and parts[0].startswith("INSERT"):
        raise _CutShort(f"it is cut short in the statement on line {start}")


def _inserted(values: str) -> Iterator[Cells]:
    row: Cells | None = None
    for match in _LITERAL.finditer(values):
        if match[0] == "(":
            row = []
        elif row is None:
            return  # ON CONFLICT
        elif match[0] == ")":
            yield row
            row = None
        elif match[2] is not None:
            text = match[2].replace("''", "'")
            row.append(postgres_values.unescaped(text) if match[1] == "E" else text)
        else:
            row.append(None if match[0] in ("NULL", "DEFAULT") else match[0])


def _names(written: str) -> list[str]:
    names = re.findall(_NAME, written)
    return [name[1:-1].replace('""', '"') if name[0] == '"' else name for name in names]
