"""The tables of `benchmarks.reads`, and its targets."""

import statistics
from dataclasses import dataclass, field

from ..report import Targets, table
from .cases import DEEP_PAGE, DIVERSE, READS
from .measuring import Cost, Result
from .sides import LOCAL, PEER, QDRANT_REST, REST

TITLES = {LOCAL: "In process", REST: "Our REST", QDRANT_REST: "Qdrant's REST", PEER: "Qdrant"}
CLOSE = 50  # µs within which a read counts as level with Qdrant's
NOISE = 1.25  # by which a read may seem to outgrow its rows
FIRST_USE_SIZE = 200_000


@dataclass
class Results:
    """Of one size, by the case's name."""

    size: int
    first_uses: dict[str, Result] = field(default_factory=dict)
    reads: dict[str, Result] = field(default_factory=dict)
    writes: dict[str, Result] = field(default_factory=dict)


def _ours(result: Result) -> str | None:
    """In process if it can be. Otherwise it is through a server, which is to our cost."""
    return next((side for side in (LOCAL, REST, QDRANT_REST) if side in result.costs), None)


def _pair(result: Result) -> tuple[float, float] | None:
    ours = _ours(result)
    if not ours or PEER not in result.costs or PEER in result.differing:
        return None
    return result.costs[ours].wall, result.costs[PEER].wall


def _cell(cost: Cost | None, unit: float) -> str:
    digits = 0 if unit == 1 else 1
    return f"{cost.wall / unit:,.{digits}f} ({cost.cpu / unit:,.{digits}f})" if cost else ""


def _notes(result: Result) -> list[str]:
    pair, ours = _pair(result), _ours(result)
    ratio = f"{pair[1] / pair[0]:.3g}{'' if ours == LOCAL else ' *'}" if pair else ""
    if result.differing:
        ratio += f" DIFFERS: {', '.join(result.differing)}"
    recalls = (f"{result.recalls[side]:.3f}" for side in (ours, PEER) if side in result.recalls)
    return [ratio.strip(), "; ".join(recalls) + (f" ({result.effort})" if result.effort else "")]


def _show(title: str, what: str, results: dict[str, Result], notes: int, unit: float = 1) -> None:
    sides = [side for side in TITLES if any(side in x.costs for x in results.values())]
    header = [what, *map(TITLES.get, sides), *("Our speed, × Qdrant's", "Recall")[:notes]]
    rows = (
        [name, *(_cell(x.costs.get(side), unit) for side in sides), *_notes(x)[:notes]]
        for name, x in results.items()
        if x.costs
    )
    if sides:
        table(title, list(map(str, header)), rows)


def show(results: Results, targets: Targets) -> None:
    at = f"{results.size:,} points"
    _show(f"First use after opening, {at}: ms (CPU)", "Field", results.first_uses, 0, 1000)
    _show(f"Reads, {at}: µs (CPU)", "Read", results.reads, 2)
    pairs = {name: pair for name, x in results.reads.items() if (pair := _pair(x))}
    if any(_ours(results.reads[name]) != LOCAL for name in pairs):
        print(
            "\n* Ours is through a server. Some reads are only in Qdrant's API, and so have to be."
        )
    title = f"Writes, {at}: µs (CPU). Ours wait for the disk, and Qdrant's do not"
    _show(title, "Write", results.writes, 1)

    if pairs:
        mean = statistics.geometric_mean(theirs / ours for ours, theirs in pairs.values())
        targets.at_least(f"{at}: geometric mean of {len(pairs)} reads, × Qdrant's", mean, 3)
        behind = {name: b / a for name, (a, b) in pairs.items() if a > b + CLOSE}
        worst = min(behind, key=behind.__getitem__, default=None)
        named = f" (the worst, at {behind[worst]:.2g} ×: {worst})" if worst else ""
        targets.at_most(f"{at}: reads over {CLOSE} µs behind Qdrant{named}", len(behind), 0)
    differing = sum(bool(x.differing) for x in results.reads.values())
    targets.at_most(f"{at}: reads whose exact answers differ", differing, 0)
    recalls = {
        name: x.recalls[side]
        for name, x in results.reads.items()
        if name not in (DEEP_PAGE, DIVERSE) and (side := _ours(x)) in x.recalls and side
    }
    if recalls:
        least = min(recalls, key=recalls.__getitem__)
        targets.at_least(f"{at}: our least recall ({least})", recalls[least], 0.95)
    firsts = {
        name: x.costs[side].wall for name, x in results.first_uses.items() if (side := _ours(x))
    }
    if firsts and results.size == FIRST_USE_SIZE:
        slowest = max(firsts, key=firsts.__getitem__)
        targets.at_most(f"{at}: slowest first use ({slowest}), s", firsts[slowest] / 1e6, 0.3)


def show_growth(small: Results, large: Results, targets: Targets) -> None:
    rows, over = [], 0
    for case in READS:
        before, after = (each.reads.get(case.name, Result()) for each in (small, large))
        if side := _ours(before):
            growth = after.costs[side].wall / before.costs[side].wall
            allowed = 1 if case.fixed else large.size / small.size
            is_over = growth > NOISE * allowed
            over += is_over
            rows.append((case.name, f"{growth:.2f}", f"{allowed:g}", "OVER" * is_over))
    span = f"{small.size:,} to {large.size:,} points"
    table(f"Growth from {span}", ("Read", "Our time, ×", "Its rows, at most ×", ""), rows)
    targets.at_most(f"{span}: reads that grow over {NOISE} × as much as their rows", over, 0)
