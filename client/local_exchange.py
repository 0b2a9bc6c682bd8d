"""Requests as calls of a database in this process, with a server's checks and errors."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from itertools import repeat
from typing import Any, get_type_hints

from ..database import errors as refusals
from ..database.collections.gate import Gate
from ..database.collections.principal import WRITER
from ..database.database import Database
from ..database.json_values import BadJson, loads
from ..database.operations import OPERATIONS
from ..database.query.ranking.hits import Effort
from ..database.requests.backups import RestoreRequest
from ..database.requests.common import Encoding
from ..database.requests.faults import unreadable, validated
from ..database.runtime.threads import run_here
from ..database.state.points import Points
from ..storage.places import place_of
from ..storage.records import StorageError
from . import wire
from .errors import ERRORS, ApiError, OrthoplexError
from .exchange import Exchange, NewPoint, Request, Steps, Transfer
from .results import Hit, Neighbours, Stats, new_hit
from .vectors import point_fields

BODIES = {name: get_type_hints(each).get("body") for name, each in OPERATIONS.items()}
PLAIN_TYPES = {wire.Packed, float, bool, type(None)}
SHORT_INTEGERS = range(-(2**63), 2**63)

# Answers the operations of another API, whose names have its own and a dot before them.
OtherApi = Callable[[Gate, Request], Coroutine[Any, Any, object]]


class PythonForm:
    """A `Form` whose answers are as a server's would be once parsed, but with packed vectors."""

    def whole(self, answer: Any) -> Any:
        return answer

    part = whole

    def json(self, text: bytes) -> Any:
        return wire.loads(text)

    @staticmethod
    def each_json(texts: list[bytes]) -> Any:
        return wire.loads(b"[%b]" % b",".join(texts))

    def numbers(self, packed: bytes, encoding: Encoding) -> bytes:
        return packed

    def plain_hits(self, points: Points, key: str, values: list[float], effort: Effort) -> object:
        return Neighbours.of(_HitColumns(points, key, values, effort))


@dataclass(slots=True)
class _HitColumns:
    points: Points
    measure: str  # distance or score
    values: list[float]
    effort: Effort

    def column(self, name: str) -> list[Any]:
        if name == "id":
            return self.points.ids[:]
        return self.values[:] if name == self.measure else [None] * len(self.values)

    def hits(self) -> list[Hit]:
        ids, texts, measure = self.points.ids, self.points.metadata, self.measure
        parsed = PythonForm.each_json(texts) if texts else repeat(None)
        return [
            new_hit({"id": id, measure: value, "metadata": metadata})
            for id, value, metadata in zip(ids, self.values, parsed, strict=False)
        ]

    def stats(self) -> Stats:
        return Stats(**{name: getattr(self.effort, name) for name in Stats.__annotations__})


class LocalExchange(Exchange):
    """It yields nothing: each request is answered on the caller's thread."""

    def __init__(self, database: Database, other_api: OtherApi | None) -> None:
        self._other_api = other_api
        self.refusal: str | None = None  # why it can be used no more
        self._database, self._form = database, PythonForm()
        self._gate = Gate(database.catalog, WRITER)
        self._note_read = database.runtime.threads.priority.claim

    def call(self, request: Request) -> Steps[Any]:
        return self.call_list(request, "", [])

    def transfer(self, transfer: Transfer) -> Steps[Any]:
        if self.refusal:
            raise OrthoplexError(self.refusal)
        backups = self._gate.backups()
        try:
            asked, place = validated(RestoreRequest, transfer.options), place_of(transfer.where)
            if transfer.operation == "backup":
                return {"collections": run_here(backups.write(place, asked.collection))}
            with place.opened() as file:
                restoring = backups.restore(file, asked.collection, asked.replace, asked.new_name)
                return {"collections": run_here(restoring)}
        except (refusals.ApiError, refusals.Closed, StorageError) as error:
            raise _translated(error) from None
        yield

    def prepared(self, item: Any) -> tuple[Any, int]:
        if type(item) is wire.Packed or (type(item) is str and item.isascii()):
            return item, len(item)
        if not isinstance(item, NewPoint):
            return _refusing(_as_parsed, item), _size(item)
        point = point_fields(item.id, item.vectors)
        size = _size(point)
        if item.metadata:
            point["metadata"] = _refusing(loads, item.metadata)
        return point, size + len(item.metadata or b"")

    def call_list(self, request: Request, field: str, items: list[Any]) -> Steps[Any]:
        if self.refusal:
            raise OrthoplexError(self.refusal)
        operation = request.operation
        body = _refusing(_as_parsed, request.body or {})
        try:
            if operation not in OPERATIONS:
                if self._other_api and "." in operation:
                    return run_here(self._other_api(self._gate, request))
                return self._about_itself(operation)
            arguments: dict[str, Any] = {**request.names}
            if model := BODIES[operation]:
                arguments["body"] = validated(model, {field: items, **body} if field else body)
            if operation == "query":
                self._note_read()
            return run_here(OPERATIONS[operation](self._gate, self._form, **arguments))
        except Exception as error:
            raise _translated(error) from None
        yield

    def _about_itself(self, operation: str) -> str | None:
        database = self._database
        if operation == "ready":
            database.require_ready()
        elif operation == "metrics":
            sizes = {each.name: each.gauges for each in run_here(database.catalog.describe())}
            return database.runtime.metrics.exposition(sizes, database.vitals).decode()
        return None


def _as_parsed(value: Any) -> Any:
    """What a server would make of its JSON. Only a value that is not plain goes by way of JSON."""
    kind = type(value)
    if kind is dict:
        for key in value:
            if type(key) is not str or not key.isascii():
                break
        else:
            return {
                key: member if type(member) in PLAIN_TYPES else _as_parsed(member)
                for key, member in value.items()
            }
    elif kind is list:
        kinds = {*map(type, value)}
        if kinds == {int} and min(value) in SHORT_INTEGERS and max(value) in SHORT_INTEGERS:
            return value[:]
        return (
            value[:] if kinds == {str} and "".join(value).isascii() else [*map(_as_parsed, value)]
        )
    elif kind is str:
        if value.isascii() or value.encode():  # which refuses a lone surrogate
            return value
    elif kind in PLAIN_TYPES or (kind is int and value in SHORT_INTEGERS):
        return value
    return loads(wire.dumps_keeping_nan(value))


def _refusing(parse: Callable[[Any], Any], value: Any) -> Any:
    try:
        return parse(value)
    except BadJson as error:
        raise _translated(unreadable(error)) from None
    except RecursionError:
        raise ValueError("a value is nested too deeply, or holds itself") from None


def _size(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return sum(map(_size, value))
    return len(value) if isinstance(value, str | bytes) else 8


def _translated(error: Exception) -> ApiError:
    refusal = refusals.as_api_error(error)
    status = refusals.STATUS[refusal.code]
    return ERRORS.get(status, ApiError)(status, **refusal.shown)
