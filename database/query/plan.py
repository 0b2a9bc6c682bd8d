"""What every read is made of.

A plan is a value with two steps: `run` gives a part from one state, and `merge` gives the answer
from the parts. A collection in this process is the case of one part, and on shards there is one
from each. So a plan knows nothing of where it runs, except that it and its parts must pickle.

A read that needs one answer in order to ask for the next is a pipeline of plans. All of them see
the same version of the collection.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Hashable, Sequence
from contextlib import nullcontext
from typing import Any, Generic, Protocol, Self, TypeVar

from ..arrays.effort import Patience
from ..runtime.context import Runtime
from ..runtime.threads import READING, Lane
from ..state.state import State

Part = TypeVar("Part")
Answer = TypeVar("Answer")


class VersionGone(Exception):
    """A shard no longer has the version that a read began on. The read is started again."""


class Version(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def count(self) -> int: ...

    @property
    def shards(self) -> int:
        """How many parts a plan gets; 0 where the collection is in this process."""

    @property
    def runtime(self) -> Runtime: ...

    def run(self, plan: "Plan[Any, Answer]") -> Awaitable[Answer]: ...


class Read(ABC, Generic[Answer]):
    """A plan, or a pipeline of them."""

    __slots__ = ()
    is_long = False  # shards keep its version for it, however many writes come meanwhile

    @abstractmethod
    def answer(self, version: Version) -> Awaitable[Answer]:
        """It may be called on an event loop, so long work goes to `version.runtime.threads`."""


class Plan(Read[Answer], Generic[Part, Answer]):
    """A read that takes one trip to the data."""

    __slots__ = ()
    likes_company = False  # whether several of a kind take less time together than one by one

    @property
    def lane(self) -> Lane:
        return READING

    @property
    def quick_kind(self) -> Hashable | None:
        """None unless it is likely to take well under a millisecond.

        A quick plan is tried on the event loop. Plans of an equal kind go to `run_together`.
        """
        return None

    @property
    def shares_trips(self) -> bool:
        """Whether it is sure to be quick, and so may go to the shards with other plans."""
        return self.quick_kind is not None

    @abstractmethod
    def run(self, state: State) -> Part:
        """What one share contributes. Long loops call `checkpoint`."""

    @abstractmethod
    def merge(self, parts: Sequence[Part]) -> Answer:
        """The answer, from one part or more."""

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[Part] | None:
        """The parts of quick plans; None once one seems to need over `patience` seconds."""
        return [plan.run(state) for plan in plans]

    def answer(self, version: Version) -> Awaitable[Answer]:
        return version.run(self)

    def answer_from(self, state: State) -> Answer:
        """On this thread, from a state that holds the whole collection."""
        return self.merge([self.run(state)])


class OftenQuick(Plan[Part, Answer]):
    """A plan that calls `touch` before all long work, and so can be tried on the event loop."""

    __slots__ = ()
    shares_trips = False

    @property
    def quick_kind(self) -> Hashable | None:
        return id(self)

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[Part] | None:
        with nullcontext() if patience is None else Patience(patience):
            return [plan.run(state) for plan in plans]
        return None
