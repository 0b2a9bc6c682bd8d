"""Prints results as Markdown tables, and keeps count of the targets that were missed."""

import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import psutil

from orthoplex.index.kernels import CHOSEN

from .engines import CORES

NOISY = 0.03  # of the processor's time


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.machine()}, {CORES} cores, {CHOSEN} kernels"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def _processor_seconds() -> tuple[float, float]:
    """Spent working, and spent waiting for a virtual machine's host."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system, getattr(times, "steal", 0.0)


class Targets:
    def __init__(self) -> None:
        self._began = _processor_seconds()
        self._rows: list[tuple[str, str, str, bool]] = []

    def at_least(self, what: str, value: float, target: float) -> None:
        self._rows.append((what, f"{value:.3g}", f"≥ {target:g}", value >= target))

    def at_most(self, what: str, value: float, target: float) -> None:
        self._rows.append((what, f"{value:.3g}", f"≤ {target:g}", value <= target))

    def show(self) -> int:
        """Returns how many were missed."""
        rows = [(*row, "met" if met else "MISSED") for *row, met in self._rows]
        table("Targets", ("What", "Measured", "Target", ""), rows)
        worked, stolen = (b - a for a, b in zip(self._began, _processor_seconds(), strict=True))
        if stolen > NOISY * worked:
            print(f"\nThe times are rough: the host took {stolen / (worked + stolen):.0%} of them.")
        return sum(not met for *_, met in self._rows)
