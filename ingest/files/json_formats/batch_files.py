"""JSON lines that are not a record each: Elasticsearch's bulk format and OpenAI's batch output."""

from collections.abc import Iterator
from typing import Any

from ....client.wire import dumps_keeping_nan
from ..records import paths
from ..table import DamagedRow, Fields, FileError, Row

_BULK_ACTIONS = ("index", "create", "update", "delete")


def damaged(reason: str, record: Any) -> DamagedRow:
    return DamagedRow(reason, dumps_keeping_nan(record).decode())


def bulk_action(fields: Fields | DamagedRow) -> str | None:
    """The kind of a line such as {"index": {"_id": 7}}, in Elasticsearch's bulk format."""
    if isinstance(fields, dict) and len(fields) == 1:
        ((kind, target),) = fields.items()
        if kind in _BULK_ACTIONS and isinstance(target, dict):
            return None if any(isinstance(value, list) for value in target.values()) else kind
    return None


def bulk_documents(rows: Iterator[Row]) -> Iterator[Row]:
    """Each document with the id from the action before it, in the shape of a hit."""
    action: Fields | None = None
    for place, fields in rows:
        if isinstance(fields, DamagedRow):
            action = None
            yield place, fields
        elif action is not None:
            ((kind, target),) = action.items()
            ids = {"_id": target["_id"]} if "_id" in target else {}
            yield place, ids | {"_source": fields.get("doc") if kind == "update" else fields}
            action = None
        elif bulk_action(fields) in (None, "delete"):
            yield place, damaged("it is not an action that adds a document", fields)
        else:
            action = fields
    if action is not None:
        raise FileError("it is cut short: its last action has no document")


def is_batch_result(fields: Fields) -> bool:
    """Whether a line is the answer to one request of a batch, or its error."""
    answered = paths.value_at(fields, ("response", "body")) or fields.get("error")
    return bool(answered) and {"custom_id", "response"} <= fields.keys()


def batch_results(rows: Iterator[Row]) -> Iterator[Row]:
    """OpenAI's batch output. A request of several inputs gives "ID:0", "ID:1" and so on."""
    for place, result in rows:
        if isinstance(result, DamagedRow):
            yield place, result
            continue
        body = paths.value_at(result, ("response", "body"))
        error = result.get("error") or paths.value_at(body, ("error",))
        request, data = result.get("custom_id"), paths.value_at(body, ("data",))
        if error:
            cause = paths.value_at(error, ("message",)) or error
            yield place, damaged(f"the request {request!r} failed: {cause}", result)
        elif paths.is_records(data) and len(data) > 1:
            for number, item in enumerate(data):
                index = paths.value_at(item, ("index",))
                id = f"{request}:{number if index is None else index}"
                yield place, result | {"custom_id": id, "response": {"body": {"data": [item]}}}
        else:
            yield place, result
