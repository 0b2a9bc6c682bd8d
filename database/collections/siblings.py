"""The other workers of the same server, as a database needs them."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

from ..runtime.health import Vitals
from ..runtime.rates import Rates


class Siblings:
    """The other workers: none here. A server with several gives its database a subclass."""

    def __init__(self) -> None:
        self.server = secrets.randbits(63)  # the same for them all
        self._vitals = Vitals()

    @cached_property
    def rates(self) -> Rates:
        """The same for them all."""
        return Rates()

    @property
    def own_vitals(self) -> Vitals:
        """The vitals that this worker keeps up to date."""
        return self._vitals

    @property
    def others_vitals(self) -> Sequence[Vitals]:
        return ()

    @property
    def missed(self) -> int:
        """Changes whenever a sibling has acknowledged a write that this worker may lack."""
        return 0

    @property
    def is_first(self) -> bool:
        """Whether it is the one worker for jobs that need only one."""
        return True

    async def tell(self, name: str) -> list[Any]:
        """Returns once no sibling would answer from an older version of that collection.

        The list has what each made of the name, unless that was None or came too late.
        """
        return []

    def listening(
        self, catch_up: Callable[[str], Awaitable[object]]
    ) -> AbstractContextManager[None]:
        """Answers the siblings' `tell`, on the running event loop."""
        return nullcontext()
