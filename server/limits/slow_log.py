"""The line that a slow request leaves in the log. It has names and counts, and no user's value."""

import json
import logging
import re
from itertools import islice
from typing import Any

from ...database.filters import tree
from ...database.filters.paths import field_names
from ...database.query.narrowing import NarrowedRead
from ...database.requests.body import Body
from ...database.runtime.work import Work
from ...database.writes.narrowing import NarrowedWrite
from .bodies import filters, parts

COUNTS = ("k", "limit")
LISTS = ("points", "ids", "vectors", "queries", "searches", "operations")
MOST_FILTERS, MOST_LETTERS = 4, 500  # of a batch; of a filter's shape

log = logging.getLogger("orthoplex.slow")


def log_slow(work: Work, body: Body | None, facts: dict[str, Any]) -> None:
    match work.step:
        case NarrowedRead(read=step) | NarrowedWrite(write=step) | step if step is not None:
            facts["step"] = _words(type(step).__name__)
    if efforts := work.efforts:
        facts["plan"] = ",".join(sorted({effort.plan for effort in efforts}))
        facts["probes"] = sum(effort.probes for effort in efforts)
        facts["candidates"] = sum(effort.candidates for effort in efforts)
    if body:
        fields = vars(body)
        facts |= {name: fields[name] for name in COUNTS if fields.get(name)}
        facts |= {name: len(fields[name]) for name in LISTS if isinstance(fields.get(name), list)}
        found = (filter for part in parts(body) for filter, _ in filters(part))
        if shapes := [shape(each)[:MOST_LETTERS] for each in islice(found, MOST_FILTERS)]:
            facts["filter"] = "; ".join(dict.fromkeys(shapes))
    line = " ".join(f"{name}={json.dumps(value)}" for name, value in facts.items())
    log.warning("slow request: %s", line, extra={"fields": facts})


def shape(node: tree.Filter) -> str:
    """Such as `and(tenant one_of 1, not(price compare))`."""
    kind = _words(type(node).__name__)
    match node:
        case tree.And() | tree.Or() | tree.AtLeast():
            return f"{kind}({', '.join(map(shape, node.parts))})"
        case tree.Not(part):
            return f"not({shape(part)})"
        case tree.Within(path, inner):
            return f"{'.'.join(field_names(path))} within({shape(inner)})"
        case tree.HasId(ids):
            return f"{kind} {len(ids)}"
        case tree.HasVector() | tree.InSlice():
            return kind
        case tree.OneOf() | tree.Except():
            kind += f" {max(1, tree.operands(node) - 1)}"
    return f"{'.'.join(field_names(node.path))} {kind}".lstrip()


def _words(name: str) -> str:
    return "_".join(re.findall("[A-Z][a-z]*", name)).lower()
