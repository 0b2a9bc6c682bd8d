"""Runs kernel calls side by side. They release the GIL, so Python's threads suffice."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def spans(start: int, stop: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def each(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """`work` for each item, in order. An exception cancels what has not begun."""
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    if threads == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads, "orthoplex-index") as pool:
        return list(pool.map(work, items))
