"""The other workers of the same server, as a database needs them."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

from ..runtime.health import Vitals


class Siblings:
    """There are none. A server with several workers gives its database a subclass."""

    def __init__(self) -> None:
        self.server = secrets.randbits(63)  # the same for them all
        self._vitals = Vitals()

    @property
    def own_vitals(self) -> Vitals:
        """For this worker to keep up to date."""
        return self._vitals

    @property
    def others_vitals(self) -> Sequence[Vitals]:
        return ()

    @property
    def missed(self) -> int:
        """Changes whenever one has acknowledged a write that this worker may not have."""
        return 0

    async def tell(self, name: str) -> None:
        """Returns once none would answer from that collection as it was before now."""

    def listening(
        self, catch_up: Callable[[str], Awaitable[object]]
    ) -> AbstractContextManager[None]:
        """Answers what they tell, on the running event loop."""
        return nullcontext()
