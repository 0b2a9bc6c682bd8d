"""Which points have expired, and the write that deletes them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from ...storage.properties import EXPIRY
from ...storage.records import CollectionRecord
from ..filters.paths import Item, Key, Path, Reading, split_field
from ..filters.times import time_key
from ..filters.tree import And, Bound, Compare, Exists, Filter, Not, Or
from ..query.ordered import Order, OrderedScroll, Section
from ..query.plan import Read, Version
from ..state.points import IDS_ONLY, Points
from .base import NO_POINTS, Decision
from .schema import Properties
from .whole_points import Delete

Times = tuple[Any, Any]  # one as seconds since 1970 and one as a `time_key`; either may be None


class Expiry(NamedTuple):
    """A collection's rule. Only one number or one time counts: no list, nor a value inside one."""

    field: str
    after_seconds: float = 0

    @classmethod
    def of(cls, properties: Properties) -> "Expiry | None":
        return cls(**properties[EXPIRY]) if EXPIRY in properties else None

    @property
    def sections(self) -> tuple[Section, Section]:
        numbers = Section((*self._path, Reading.SCALARS), "numbers")
        return numbers, Section((*self._path, Reading.TIMES), "strings")

    @property
    def is_no_list(self) -> Filter:
        return Not(Exists((*self._path, Item(0))))

    def cutoff(self, now: float) -> Times:
        """A point has expired if its time is no later than this."""
        seconds = now - self.after_seconds
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
        return seconds, time_key(moment.isoformat())

    def expired(self, now: float) -> Filter:
        due = (
            Compare(section.path, (Bound(last, above=False, inclusive=True),))
            for section, last in zip(self.sections, self.cutoff(now), strict=True)
        )
        return And((Or((*due,)), self.is_no_list))

    def is_due(self, earliest: Times, now: float) -> bool:
        pairs = zip(earliest, self.cutoff(now), strict=True)
        return any(first is not None and not last < first for first, last in pairs)

    @property
    def _path(self) -> Path:
        first, *inner = split_field(self.field)
        return (first, *map(Key, inner))


@dataclass(slots=True)
class EarliestTimes(Read[Times]):
    expiry: Expiry

    async def answer(self, version: Version) -> Times:
        numbers, times = self.expiry.sections
        return await self._first(version, numbers), await self._first(version, times)

    async def _first(self, version: Version, section: Section) -> Any:
        order = Order([section], descending=False, with_missing=False)
        page = await OrderedScroll(order, None, 1, self.expiry.is_no_list, IDS_ONLY).answer(version)
        return page.places[0].value if page.places else None


@dataclass
class DeleteExpired(Delete):
    """Deletes nothing if the rule has been changed or removed meanwhile."""

    expiry: Expiry

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        is_in_force = Expiry.of(record.properties) == self.expiry
        return super().decide(found if is_in_force else NO_POINTS, record)


def setting_expiry(properties: Properties, expiry: Expiry | None) -> Properties:
    others = {key: value for key, value in properties.items() if key != EXPIRY}
    return others | {EXPIRY: expiry._asdict()} if expiry else others
