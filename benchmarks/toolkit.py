"""The collision curves, how `near` grows with n, and `duplicates` beside an all-pairs scan."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from orthoplex.index.analysis.duplicates import pairs_within
from orthoplex.index.lsh.planning import plan
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.view import View

from . import plots
from .collisions import collision_rate, pairs_apart, uncentred
from .datasets import load
from .engines import for_faiss, timed
from .planted import planted
from .report import Targets, table
from .truth import Array

DIM, RADIUS, C, SUCCESS = 64, 0.125, 4, 0.9  # cosine distances, for chords of 0.5 and 1
SIZES = (10_000, 30_000, 100_000, 300_000, 1_000_000)
DUPLICATE = 0.1  # a cosine distance
BLOCK = 2048


def collisions(names: Sequence[str], targets: Targets) -> None:
    chords = [step / 10 for step in range(1, 15)]
    pairs = [pairs_apart(384, chord, 1000) for chord in chords]
    hashes: dict[str, dict[str, Any]] = {
        "dense Gaussian": {"rotation": "gaussian", "projection": "none"},
        "fast: SRHT and Hadamard": {},
    }
    curves: dict[int, dict[str, list[float]]] = {32: {}, 64: {}, 128: {}}
    for dim, pair in curves.items():
        for label, settings in hashes.items():
            layout = uncentred(384, "cosine", polytope_dim=dim, **settings)
            pair[label] = [collision_rate(layout, a, b) for a, b in pairs]
        gap = max(abs(dense - fast) for dense, fast in zip(*pair.values(), strict=True))
        targets.at_most(f"d′ = {dim}: the fast hash's distance from the dense one", gap, 0.02)
    plots.collisions(chords, curves)


def near(names: Sequence[str], targets: Targets) -> None:
    """A query's work is its hashes, its probes and its candidates."""
    rows, works, rhos = [], [], []
    for count in SIZES:
        made = plan(count, DIM, RADIUS, C, SUCCESS)
        points, queries = planted(count, DIM, 1000, "cosine", RADIUS)
        view = View.empty(DIM, "cosine", made.settings).updated(points)
        found = view.near(queries, RADIUS, C, SUCCESS)
        success = float(np.mean(found.rows >= 0))
        works.append(made.tables * made.hashes + np.mean(found.probes + found.candidates))
        rhos.append(made.rho)
        rows.append((f"{count:,}", made.hashes, made.tables, f"{success:.3f}", f"{works[-1]:,.0f}"))
        targets.at_least(f"near, {count:,} points: success", success, SUCCESS)
    growth, rho = np.polyfit(np.log(SIZES), np.log(works), 1)[0], statistics.mean(rhos)
    title = f"near with planned settings: ρ = {rho:.2f}, and the work grows as n^{growth:.2f}"
    table(title, ("Points", "k", "L", "Success", "Work"), rows)
    targets.at_most("near: the work's exponent, less ρ", growth - rho, 0.1)


def _all_pairs(units: Array) -> set[tuple[int, int]]:
    pairs: set[tuple[int, int]] = set()
    for top in range(0, len(units), BLOCK):
        for left in range(top, len(units), BLOCK):
            cosines = units[top : top + BLOCK] @ units[left : left + BLOCK].T
            a, b = np.divmod(np.flatnonzero(cosines >= 1 - DUPLICATE), cosines.shape[1])
            pairs.update(zip((a + top).tolist(), (b + left).tolist(), strict=True))
    return {(a, b) for a, b in pairs if a < b}


def duplicates(names: Sequence[str], targets: Targets) -> None:
    from threadpoolctl import threadpool_limits

    data = load(names[0])
    view = View.empty(data.points.shape[1], "cosine", Settings()).updated(data.points)
    with threadpool_limits(1):
        true, scan = timed(lambda: _all_pairs(for_faiss(data.points, "cosine")))
    runs = [timed(lambda: pairs_within(view, DUPLICATE, 0.95, 10**7)) for _ in range(3)]
    pairs, seconds = runs[0][0], statistics.median(seconds for _, seconds in runs)
    share = len(true & set(zip(pairs.a.tolist(), pairs.b.tolist(), strict=True))) / len(true)
    table(
        f"Pairs within a cosine distance of {DUPLICATE} in {data.name}, on one thread",
        ("True pairs", "Found", "Seconds", "NumPy, seconds"),
        [(f"{len(true):,}", f"{share:.1%}", f"{seconds:.1f}", f"{scan:.1f}")],
    )
    targets.at_least("duplicates: share found", share, 0.95)
    targets.at_least("duplicates: × NumPy", scan / seconds, 10)
