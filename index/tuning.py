"""How hard to try for queries like a sample, in place of the audit that holds for any query.

A query is classed by its k-th distance after the shortest search, and then gets its class's effort.
analysis/tuner.py fits the classes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

SHORTEST_REACH = 2.5  # as in native/search/walking.hpp
# Times the points that it was fitted to, either way. A quarter more costs about 0.004 of recall.
TRUSTED_GROWTH = 1.5
MORE_LINKED = 1.1  # times the share of the rows that had links then
MOST_UNLINKED = 16_384  # rows that a tuned walk screens, in about the time of an audit


class Effort(NamedTuple):
    """What one class of queries gets. The kernel reads the fields by position."""

    farthest: float  # the greatest k-th distance in the class; under dot, of a query of length 1
    reach: float  # of its walk
    recall: float  # that the tables must promise; at 0 they check nothing, and 1 is as untuned


Efforts = tuple[Effort, ...]  # from the nearest class on. A query past the last is audited


@dataclass(frozen=True)
class Tuned:
    """What a tuning gives, on queries that it was not fitted to."""

    queries: int  # distinct ones in the sample, with those that were held out
    k: int
    target: float
    recall: float
    speedup: float  # of the search alone, over one that is audited
    withdrawn: str | None = None  # why it is not in force, if it is not


class Basis(NamedTuple):
    """The index that a tuning was fitted to, or one of its shards."""

    points: float
    linked: float  # the share of its rows. A tuned walk screens the others, and so misses none
    shards: int
    settings: Mapping[str, Any]  # that were asked for

    def resembles(self, other: "Basis", growth: float) -> bool:
        """Whether a later index is alike, with up to `growth` times more points, or fewer."""
        return (
            self[2:] == other[2:]
            and self.points / growth <= other.points <= self.points * growth
            and (0 < other.linked <= self.linked * MORE_LINKED or other.linked == self.linked)
        )


@dataclass(frozen=True)
class Tuning:
    measured: Tuned
    efforts: Efforts
    basis: Basis = field(hash=False)

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """From what `dataclasses.asdict` gave, after it has been JSON."""
        efforts = tuple(Effort(*map(float, effort)) for effort in stored["efforts"])
        return cls(Tuned(**stored["measured"]), efforts, Basis(*stored["basis"]))

    def status(self, holds: bool) -> Tuned:
        """Given whether it `holds_for` the index as that is now."""
        if holds or self.measured.withdrawn:
            return self.measured
        why = "the index has changed, so queries are audited until it has been fitted again"
        return replace(self.measured, withdrawn=why)

    def withdrawn(self, why: str) -> Self:
        return replace(self, measured=replace(self.measured, withdrawn=why), efforts=())

    def serves(self, k: int, recall: float) -> bool:
        return k == self.measured.k and recall <= self.measured.target
