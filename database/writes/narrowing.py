"""Holds a write to the points that pass a token's filter.

The checks are part of the write's own lookup and decision. So they are made on the version that
it is committed to, and again if another write has come first.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...storage.records import METADATA_PART, Batch, CollectionRecord
from ..arrays.text_list import TextList
from ..errors import ApiError, quoted
from ..filters.matching import Matcher
from ..filters.paths import field_names, follow, items, joined_field
from ..filters.text import analysed
from ..filters.tree import And, AtLeast, Exists, Filter, HasId, Not, OfPoint, OneOf, Or, Within
from ..json_values import loads
from ..query.narrowing import NarrowedPlan
from ..query.plan import Plan
from ..runtime.deadlines import checkpoint
from ..state.points import IDS_ONLY, Points
from ..state.schema import Schema
from ..state.state import State
from .base import Decision, Targeted, Write
from .drafts import Among


@dataclass
class NarrowedWrite(Write):
    """Refused whole if it names or would make a point outside the filter.

    A filter of its own chooses only among the points inside.
    """

    write: Write
    filter: Filter

    @property
    def only_deletes(self) -> bool:
        return self.write.only_deletes

    @property
    def named_ids(self) -> Sequence[str]:
        if (named := self.write.named_ids) is None:
            raise ApiError("forbidden", "this write cannot be held to the token's filter")
        return named

    @property
    def has_filter(self) -> bool:
        return self.write.has_filter

    @property
    def lookup(self) -> Plan[Points, Points]:
        """The write's own lookup, among the points that pass the filter."""
        inside = NarrowedPlan(self.write.lookup or Targeted((), IDS_ONLY), self.filter)
        checked = _Checked(inside, named := self.named_ids)
        return checked if self.has_filter else Among(named, checked)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Its write's decision, if all the metadata that it writes passes."""
        decision = self.write.decide(found, record)
        if written := _new_metadata(decision.batch):
            _require_inside(written, analysed(self.filter, Schema.of(record).analyser))
            old = dict(zip(found.ids, found.metadata, strict=True)) if found.metadata else {}
            _require_single_values(written, old, self.filter)
        return decision


@dataclass(slots=True)
class _Checked(Plan[Points, Points]):
    inside: NarrowedPlan[Points, Points]
    named: Sequence[str]

    def run(self, state: State) -> Points:
        own = state.narrowed(self.inside.filter).rows.locate(self.named)
        for id, row, own_row in zip(self.named, state.rows.locate(self.named), own, strict=True):
            if row != own_row:
                message = f"the id {quoted(id)} is taken by a point outside the token's filter"
                raise ApiError("forbidden", message)
        return self.inside.run(state)

    def merge(self, parts: Sequence[Points]) -> Points:
        return self.inside.merge(parts)


def _new_metadata(batch: Batch) -> dict[str, bytes]:
    edits = {id: text for id, text in batch.parts.get(METADATA_PART, {}).items() if text}
    return dict(zip(batch.ids, batch.metadata, strict=True)) | edits


def _require_inside(written: Mapping[str, bytes], filter: Filter) -> None:
    ids = list(written)

    def having(condition: OfPoint) -> list[int]:
        assert isinstance(condition, HasId)  # a token's dialect has no other
        return [place for place, id in enumerate(ids) if id in condition.ids]

    passed = Matcher(TextList(list(written.values()))).mask(filter, len(ids), having)
    if not passed.all():
        message = f"the point {quoted(ids[passed.argmin()])} would be outside the token's filter"
        raise ApiError("forbidden", message)


def _require_single_values(
    written: Mapping[str, bytes], old: Mapping[str, bytes], filter: Filter
) -> None:
    """`["a", "b"]` passes a's filter, and would put the point among b's too."""
    for keys in set(_required_fields(filter)):
        for id, text in written.items():
            checkpoint()
            values = _values(text, keys) if b"[" in text else []
            if len(values) > 1 and not (id in old and values == _values(old[id], keys)):
                message = (
                    f"the point {quoted(id)} would have several values of"
                    f" {quoted(joined_field(keys))}; under the token's filter it may have only one"
                )
                raise ApiError("forbidden", message)


def _required_fields(node: Filter, wanted: bool = True) -> Iterator[tuple[str, ...]]:
    """The fields in which any one value can pass the filter. `$elemMatch` expects a list."""
    if isinstance(node, And | Or | AtLeast):
        for part in node.parts:
            yield from _required_fields(part, wanted)
    elif isinstance(node, Not):
        yield from _required_fields(node.part, not wanted)
    elif isinstance(node, OneOf) and not (node.strings or node.numbers or node.constants):
        return  # it asks for a whole list or object
    elif wanted and not isinstance(node, OfPoint | Exists | Within):
        yield field_names(node.path)


def _values(metadata: bytes, keys: tuple[str, ...]) -> list[object]:
    reached = follow([(0, loads(metadata))], keys)
    plain = [each for each in reached if type(each[1]) is not list]
    return [value for _, value in plain + items(reached)]
