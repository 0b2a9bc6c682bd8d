"""How a server knows, without asking SQL, that no other has written to its database.

A write that has been answered must be seen by the next read on every server. A read can always ask
SQL, and this is what spares it that while its server is alone. The workers of one server are not
peers: they tell each other of their writes.
"""

from collections.abc import Hashable
from typing import Protocol


class Peers(Protocol):
    """The other servers and commands that use a database. Safe to share among threads."""

    server: int  # the same for all the workers of one server; set it before the first write

    def attend(self) -> None:
        """For a server to call a few times a second. It raises no StorageError."""

    def mark(self) -> Hashable | None:
        """Equal to an earlier one only if no peer's write has been answered since; None if unknown.

        It takes a fraction of a microsecond.
        """
