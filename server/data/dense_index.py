"""The index of one dense vector name: the engine's view, with its values as the server has them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...index.analysis.staleness import reason_to_rebuild
from ...index.kernels import Vectors
from ...index.lsh.settings import Settings
from ...index.view import View
from .filters.matching import Mask
from .rows import Numbers
from .schema import VectorSpace

GROWTH_IN_A_LOAD = 8  # which hardly slows queries; rebuilding at each doubling slows the load


@dataclass(frozen=True)
class DenseIndex:
    """Never changes. Its slots are the view's rows."""

    space: VectorSpace
    view: View

    @classmethod
    def empty(cls, space: VectorSpace, settings: Settings) -> "DenseIndex":
        """Raises SettingsError if the settings make no sense for that space."""
        return cls(space, View.empty(space.dim, space.metric, settings))

    @property
    def live(self) -> Mask:
        """Which slots belong to a point."""
        return self.view.live

    def updated(self, vectors: Vectors, freed: Numbers, threads: int) -> "DenseIndex":
        """With `vectors` in the next slots, and without the freed ones."""
        if not (len(vectors) or len(freed)):
            return self
        return DenseIndex(self.space, self.view.updated(vectors, freed, threads))

    def values(self, slots: Numbers) -> Vectors:
        """In the form that `updated` takes."""
        return self.view.vectors.take(slots, axis=0)

    def packed(self, slots: Sequence[int]) -> list[bytes | None]:
        """As they are stored; None for a slot below 0."""
        vectors = self.view.vectors
        return [vectors[slot].tobytes() if slot >= 0 else None for slot in slots]

    def numbers(self, slots: Numbers) -> int:
        """How many those vectors hold."""
        return len(slots) * self.space.dim

    def reason_to_rebuild(self, idle: bool) -> str | None:
        """`idle` says that writes have paused."""
        if idle:
            return reason_to_rebuild(self.view, idle)
        return reason_to_rebuild(self.view, growth=GROWTH_IN_A_LOAD)

    def compacted(
        self, settings: Settings, threads: int, progress: Callable[[float], None]
    ) -> "DenseIndex":
        """Built afresh from the live slots, which keep their order."""
        return DenseIndex(self.space, self.view.compacted(settings, threads, progress))
