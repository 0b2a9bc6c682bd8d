"""What all the parts of one database share."""

from typing import NamedTuple

from .live_queries import LiveQueries
from .metrics import Metrics
from .threads import Threads


class Runtime(NamedTuple):
    threads: Threads
    metrics: Metrics
    live: LiveQueries | None = None  # where the queries are remembered, if they are
