"""The SELECTs that read the user's rows. Postgres itself writes each id, and metadata as JSON.

A key travels as the text of each of its parts, which is cast back to find the row by its index.
"""

import json
from collections.abc import Iterable, Sequence

from psycopg.sql import NULL, SQL, Composable, Composed, Identifier, Literal

from .catalog import Column
from .roles import PRINTED, Roles

Key = Sequence[str]

# Where `to_json` would give text that no filter can compare.
_AS_NUMBERS = {"money": SQL("{}::numeric"), "interval": SQL("extract(epoch FROM {})")}


def all_rows(roles: Roles, limit: int | None = None) -> Composed:
    """The rows in no order, and without their keys."""
    return _rows(roles, NULL) + SQL(" LIMIT {}").format(limit)


def rows_with_keys(roles: Roles, keys: list[Key]) -> Composed:
    return _rows(roles, key_text(roles)) + SQL(" WHERE ({}) IN (SELECT {} FROM {})").format(
        _joined(_stored(roles)), _joined(_listed(roles)), _key_list(keys)
    )


def rows_after(roles: Roles, last: Key, limit: int) -> Composed:
    """The next rows in the order of the key, or the first if `last` is empty."""
    return _in_order(roles, _compared(roles, ">", last) if last else SQL("true"), limit)


def settled_rows(roles: Roles, changes: Composable, last: Key | None, limit: int) -> Composed:
    """The first rows, up to the key `last`, for which no change waits in the table `changes`."""
    noted = (_cast(SQL("c.key[{}]").format(at + 1), part) for at, part in enumerate(roles.key))
    condition = SQL(
        "{} AND NOT EXISTS (SELECT FROM {changes} c WHERE ({}) = ({})) "
        "AND NOT EXISTS (SELECT FROM {changes} WHERE key IS NULL)"
    ).format(
        _compared(roles, "<=", last) if last else SQL("true"),
        _joined(noted),
        _joined(_stored(roles)),
        changes=changes,
    )
    return _in_order(roles, condition, limit)


def ids_of_keys(roles: Roles, keys: list[Key]) -> Composed:
    """The id that each key gives, whether or not a row has it."""
    return SQL("SELECT {} FROM {}").format(_id(roles, _listed(roles)), _key_list(keys))


def sorted_ids(roles: Roles) -> Composed:
    """Every id as UTF-8, in the order in which a collection scrolls."""
    return SQL("SELECT convert_to({}, 'UTF8') FROM {} AS t ORDER BY 1").format(
        _id(roles, _stored(roles)), roles.relation.sql
    )


def key_text(roles: Roles) -> Composed:
    """The key of the row `t`, in the form in which the trigger notes it."""
    return SQL("ARRAY[{}]").format(_joined(map(SQL("concat({})").format, _stored(roles))))


def _rows(roles: Roles, key: Composable) -> Composed:
    """Each row is its key, its id, its metadata, and then its vectors."""
    vectors = Composed([SQL(", ") + _vector(column) for column in roles.vectors])
    fields = _joined(_field(column, column in roles.as_text) for column in roles.metadata)
    return SQL(
        "SELECT {}::text[], {}, (SELECT to_json(m.*) FROM (SELECT {}) AS m){} FROM {} AS t"
    ).format(key, _id(roles, _stored(roles)), fields, vectors, roles.relation.sql)


def _vector(column: Column) -> Composed:
    form = "{}::text" if column.type in PRINTED else "{}"
    if column.holds_numbers and column.element != "float4":
        form = "{}::float8[]"
    return SQL(form).format(Identifier("t", column.name))


def _field(column: Column, as_text: bool) -> Composed:
    form = SQL("{}::text") if as_text else _AS_NUMBERS.get(column.type, SQL("{}"))
    return form.format(Identifier("t", column.name)) + SQL(" AS ") + Identifier(column.name)


def _id(roles: Roles, values: list[Composable]) -> Composed:
    """One part is its text, and several are a JSON array. No session's time zone changes it."""
    parts = [
        SQL("(to_json({} AT TIME ZONE 'UTC') #>> '{{}}' || 'Z')").format(value)
        if column.type == "timestamptz"
        else value
        for column, value in zip(roles.key, values, strict=True)
    ]
    if len(parts) > 1:
        parts = [SQL("array_to_json(ARRAY[{}])").format(_joined(map(_as_json, parts)))]
    id = parts[0] if parts else SQL("(row_number() OVER () - 1)")
    return SQL("({} || {}::text)").format(roles.id_prefix, id)


def _as_json(value: Composable) -> Composed:
    return SQL("to_json({})").format(value)


def _in_order(roles: Roles, condition: Composable, limit: int) -> Composed:
    tail = SQL(" WHERE {} ORDER BY {} LIMIT {}").format(condition, _joined(_stored(roles)), limit)
    return _rows(roles, key_text(roles)) + tail


def _compared(roles: Roles, operator: str, key: Key) -> Composed:
    parts = map(_cast, map(Literal, key), roles.key)
    return SQL("({}) {} ({})").format(_joined(_stored(roles)), SQL(operator), _joined(parts))


def _stored(roles: Roles) -> list[Composable]:
    return [Identifier("t", column.name) for column in roles.key]


def _key_list(keys: list[Key]) -> Composed:
    return SQL("jsonb_array_elements({}) AS k(parts)").format(json.dumps(keys, ensure_ascii=False))


def _listed(roles: Roles) -> list[Composable]:
    return [_cast(SQL("k.parts ->> {}").format(at), part) for at, part in enumerate(roles.key)]


def _cast(text: Composable, column: Column) -> Composed:
    return SQL("CAST({} AS {})").format(text, SQL(column.cast))


def _joined(parts: Iterable[Composable]) -> Composed:
    return SQL(", ").join(parts)
