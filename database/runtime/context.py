"""What all the parts of one database share."""

from typing import NamedTuple

from .metrics import Metrics
from .threads import Threads


class Runtime(NamedTuple):
    threads: Threads
    metrics: Metrics
