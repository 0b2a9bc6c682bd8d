"""What every model can do, and how its work is waited for."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Literal, NamedTuple, TypeVar

from ..errors import ApiError, Closed, Code, quoted
from ..runtime.deadlines import checkpoint
from ..runtime.pools import Job
from ..runtime.threads import Lane, Threads

Item = TypeVar("Item")
Result = TypeVar("Result")
Kind = Literal["embed", "rerank"]

LOOK_SECONDS = 0.1  # between looks at whether a wait is still wanted


class Embedding(NamedTuple):
    vector: bytes  # little-endian float32
    is_cut: bool  # the text was past the model's limit


class Score(NamedTuple):
    value: float  # higher is better
    is_cut: bool  # the query and the passage together were past the model's limit


class About(NamedTuple):
    """What `GET /v1/models` tells. None is for what does not apply, or cannot be known."""

    name: str
    kind: Kind | None
    dim: int | None = None
    max_tokens: int | None = None


class Model(ABC):
    """Its methods block, and raise ApiError. They take texts that are all different."""

    name: str
    kind: Kind
    identity: str  # two that have the same give the same vectors
    tokenizer: str | None = None  # as in a `tokenizer.json`, with no truncation or padding
    passage_tokens: int | None = None  # of those, how many a passage may have and be read whole

    @abstractmethod
    def about(self) -> About: ...

    @abstractmethod
    def embed(self, texts: Sequence[str], as_queries: bool) -> list[Embedding]: ...

    @abstractmethod
    def scores(self, query: str, passages: Sequence[str]) -> list[Score]:
        """How well each answers the query."""

    def would_cut(self, passage: str) -> bool:
        """False if only embedding it could tell."""
        return False

    def close(self) -> None:
        return None


def failure(name: str, cause: str, code: Code = "model_failed", **about: object) -> ApiError:
    return ApiError(code, f"the model {quoted(name)} {cause}", **about)


def batches(sizes: Sequence[int], budget: int, most: int) -> Iterator[list[int]]:
    """Places, shortest first, in groups that fit the budget when padded to their longest."""
    batch: list[int] = []
    for place in sorted(range(len(sizes)), key=sizes.__getitem__):
        if batch and (len(batch) == most or (len(batch) + 1) * sizes[place] > budget):
            yield batch
            batch = []
        batch.append(place)
    if batch:
        yield batch


class Runner:
    """Waits for models' work, until the request's time is up or the database closes."""

    def __init__(self, threads: Threads) -> None:
        self.closing = threading.Event()
        self._threads = threads

    def check(self) -> None:
        checkpoint()
        if self.closing.is_set():
            raise Closed

    def each(
        self, lane: Lane, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """In order. Few are queued at once, so that a large request keeps no other waiting."""
        queued: deque[Future[Result]] = deque()
        for item in items:
            self.check()
            queued.append(self._threads.pools[lane].submit(work, item))
            if len(queued) > lane.threads:
                yield self._result(queued.popleft())
        yield from map(self._result, queued)

    def detached(self, work: Callable[[], Result]) -> Result:
        """For a wait on the network, which cannot be interrupted but can be left behind."""
        future: Future[Result] = Future()
        threading.Thread(target=Job(work, future).run, name="orthoplex-call", daemon=True).start()
        return self._result(future)

    def sleep(self, seconds: float) -> None:
        for _ in range(round(seconds / LOOK_SECONDS)):
            self.closing.wait(LOOK_SECONDS)
            self.check()

    def _result(self, future: Future[Result]) -> Result:
        while not wait([future], LOOK_SECONDS).done:
            self.check()
        return future.result()
