"""The queries that an index has lately been asked, and whether a tuning has served them well."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import repeat
from time import monotonic

import numpy as np

from ..kernels import Reals, Vectors
from ..tuning import Tuning
from .tuner import MOST_QUERIES

KEPT_BYTES = 4 << 20
BYTES_BESIDE = 200  # about what Python takes to keep a query, beside its vector
UNREPEATED = 64  # queries; one that is among the last so many checked is no further evidence
STAKES = np.array([0.05, 0.15, 0.5])  # small ones notice a slight shortfall, and large ones soon
DOUBT = 1.0  # the log of a gain from which checking goes on at once
ODDS = 1e6  # checks for each false alarm, at the least


# Its vector as float32, the id of a point to leave out of its answer or "", its k and its recall,
# and when it came. A NamedTuple would take longer to make than all the rest.
Query = tuple[bytes, str, int, float, float]


class RecentQueries:
    """Any thread may add to it."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.count = 0  # of all that it has been given
        self._bytes_each = 4 * dim + BYTES_BESIDE
        self._most = min(MOST_QUERIES, KEPT_BYTES // self._bytes_each)
        self._kept: deque[Query] = deque(maxlen=self._most)

    @property
    def nbytes(self) -> int:
        return len(self._kept) * self._bytes_each

    def add(self, queries: Vectors, k: int, recall: float, own: Sequence[str] = ()) -> None:
        self.count += len(queries)
        if len(queries) == 1:
            self._kept.append((queries.tobytes(), own[0] if own else "", k, recall, monotonic()))
        else:
            vectors = map(np.ndarray.tobytes, queries[-self._most :])
            shared = map(repeat, (k, recall, monotonic()))
            self._kept += [*zip(vectors, own[-self._most :] or repeat(""), *shared, strict=False)]

    def last(self, count: int = MOST_QUERIES) -> list[Query]:
        return [*self._kept][-count:] if count else []

    def trim(self, size: int) -> None:
        """Forgets the oldest, until the rest take no more than so many bytes."""
        if self.nbytes > size:  # a deque that is only emptied holds on to its blocks
            self._kept = deque(self.last(size // self._bytes_each), self._most)


def stacked(queries: Sequence[Query], dim: int) -> Vectors:
    return np.frombuffer(b"".join(query[0] for query in queries), np.float32).reshape(-1, dim)


class Watch:
    """Weighs the evidence that the live queries miss more than a tuning allows.

    It bets on each query's missing more than that. While the target is met no bet gains on average,
    however the misses are spread. So a run of bets that gains ODDS times its stake is rarely luck.
    """

    def __init__(self, tuning: Tuning, recent: RecentQueries, since: float) -> None:
        self.tuning, self._recent, self._since = tuning, recent, since
        self.shortfall: str | None = None  # why it must be withdrawn, once it must
        self._seen = 0
        self._waiting: deque[Query] = deque(maxlen=MOST_QUERIES)
        self._allowed = 1 - tuning.measured.target
        self._checked: deque[int] = deque(maxlen=UNREPEATED)
        self._runs: Reals = np.zeros((3, len(STAKES)))  # the log of the gain, queries, and misses

    @property
    def true_recall(self) -> float:
        """What a check asks for. An audited search costs far less than a scan, and is as good."""
        return 1 - self._allowed / 10

    @property
    def unseen(self) -> int:
        """How many queries have come since the last `rounds`."""
        return self._recent.count - self._seen

    @property
    def has_work(self) -> bool:
        return bool(self.unseen or self._waiting or self.shortfall)

    def rounds(self, size: int) -> Iterator[list[Query]]:
        """The newest `size` unchecked queries that it served, and more while there is doubt."""
        self._waiting += self._recent.last(self.unseen)
        self._seen, chosen = self._recent.count, []
        while self._waiting and not self.shortfall:
            vector, _, k, recall, at = query = self._waiting.pop()
            if (
                at >= self._since
                and self.tuning.serves(k, recall)
                and hash(vector) not in self._checked
            ):
                self._checked.append(hash(vector))
                chosen.append(query)
            if chosen and (len(chosen) == size or not self._waiting):
                yield chosen
                if self._runs[0].max() < DOUBT:
                    return
                chosen = []

    def weigh(self, misses: Reals) -> None:
        """Takes the share of its neighbours that each of some queries missed."""
        runs = self._runs
        for missed in misses.tolist():
            runs[0] += np.log1p(STAKES * (missed / self._allowed - 1))
            runs[1:] += [[1], [missed]]
            runs[:, runs[0] <= 0] = 0
            gain, queries, lost = runs[:, runs[0].argmax()]
            if gain >= math.log(ODDS):
                self.shortfall = (
                    f"a sample of {queries:.0f} live queries got a recall of "
                    f"{1 - lost / queries:.3f}, short of {self.tuning.measured.target:g}"
                )
