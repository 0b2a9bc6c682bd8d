"""Checks index settings before they are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...index.lsh.settings import Settings, SettingsError
from ..errors import ApiError
from ..state.schema import Schema
from ..state.state import State
from ..state.vectors.spaces import DenseSpace
from .plan import Plan


@dataclass(slots=True)
class CheckSettings(Plan[None, None]):
    """Refuses settings that make no sense, or would not fit where a share is held."""

    settings: Mapping[str, Any]
    schema: Schema

    def run(self, state: State) -> None:
        self.for_count(state.rows.count)

    def merge(self, parts: Sequence[None]) -> None:
        """No share has refused them."""

    def for_count(self, count: int) -> None:
        """Raises ApiError unless they suit so many points on this machine."""
        try:
            settings = Settings.of(**self.settings)
            for space in self.schema.spaces.values():
                if isinstance(space, DenseSpace):
                    settings.check(space.dim, space.metric, count, space.dtype)
        except SettingsError as error:
            raise ApiError("invalid_settings", f"index: {error}") from None
