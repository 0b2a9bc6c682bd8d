"""Runs kernel calls side by side. They release the GIL, so Python's threads suffice."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Checkpoint = Callable[[], None]  # called between the steps of long work; raising abandons it


def go_on() -> None:
    """The checkpoint of work that nobody stops."""


def spans(start: int, stop: int, size: int) -> list[slice]:
    """Cuts the range from `start` to `stop` into slices of `size`. The last may be shorter."""
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def check_threads(threads: int) -> None:
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")


def each(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """`work` for each item, in order. An exception cancels what has not begun."""
    check_threads(threads)
    if threads == 1:
        return [work(item) for item in items]
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}

    def take_turns() -> None:
        try:
            for place, item in _taken(waiting):
                results[place] = work(item)
        finally:
            waiting.clear()

    # The caller works too: it has a core and warm scratch memory, and a new thread has neither.
    with ThreadPoolExecutor(threads - 1, "orthoplex-index") as pool:
        others = []
        with suppress(RuntimeError):  # the system has no more threads, so fewer do the work
            for _ in range(min(threads, len(waiting)) - 1):
                others.append(pool.submit(take_turns))
        take_turns()
    for other in others:
        other.result()
    return [results[place] for place in sorted(results)]


def _taken(waiting: deque[Item]) -> Iterator[Item]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()
