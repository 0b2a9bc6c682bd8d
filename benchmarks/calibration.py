"""The recall asked for against the recall measured: on real data, awkward data, and filters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import cycle, islice, product
from multiprocessing import get_context

import numpy as np

from orthoplex.index import Index
from orthoplex.index.vectors.space import METRICS

from . import awkward, misleading, plots, promise
from .datasets import load
from .dealt import Dealt
from .engines import CORES, build_ours
from .promise import Outcome, outcomes
from .report import Targets, table
from .truth import Array

POINTS = 30_000  # in each awkward set
QUERIES = {"cosine": 500, "l2": 500, "dot": 500, "l1": 150}  # l1 is mostly a slow, exact scan
MIXED = 12  # how many sets have several strains at once
# Of hidden clumps: k, a clump's size, and how many there are. Few are singled out; many are not.
CLUMPS = ((1, 2, 500), (10, 10, 100), (10, 10, 500), (10, 3, 1000), (100, 100, 10), (100, 100, 100))

Asked = tuple[str, Array, Array | None]  # a name, queries, and the rows that are allowed
Cases = Iterator[tuple[str, list[Outcome]]]


def _both_ways(case: str, index: Index | Dealt, points: Array, asked: Sequence[Asked]) -> Cases:
    """By the tables alone, and then with links."""
    for way in ("tables", "links"):
        if way == "links":
            index.link(CORES)
        for detail, queries, allowed in asked:
            yield f"{case}{detail}; {way}", list(outcomes(index, points, queries, allowed))


def real(names: Sequence[str], dtype: str) -> Cases:
    for data in map(load, names):
        index = build_ours(data, linked=False, dtype=dtype)
        yield from _both_ways(data.name, index, data.points, [("", data.queries, None)])


def filtered(names: Sequence[str], dtype: str) -> Cases:
    for data in map(load, names):
        points, asked = data.points, list[Asked]()
        for share in promise.SHARES:
            allowed = promise.random_filter(points, share)
            asked.append((f", {share:.2%} at random", data.queries, allowed))
            allowed, queries = promise.opposed_filter(points, data.queries, share)
            asked.append((f", {share:.2%} opposed", queries, allowed))
        yield from _both_ways(data.name, build_ours(data, linked=False, dtype=dtype), points, asked)


def sharded(names: Sequence[str], dtype: str) -> Cases:
    for data in map(load, names):
        for shards in (2, 4, 8):
            dealt, case = (
                Dealt(data.points, data.metric, shards, dtype),
                f"{data.name}, {shards} shards",
            )
            yield from _both_ways(case, dealt, data.points, [("", data.queries, None)])


def _made(recipe: awkward.Recipe, seed: int, dtype: str) -> tuple[Array, Array]:
    """For float16, the scales and the strays strain its range as they do float32's."""
    if dtype == "float32":
        return recipe.make(POINTS, max(QUERIES.values()), seed)
    limits = np.finfo(dtype)
    scaled = replace(recipe, scale=min(max(recipe.scale, 1e-4), 30))
    points, queries = _made(scaled, seed, "float32")
    points = points.clip(limits.min, limits.max)
    points[~points.astype(dtype).any(axis=1), 0] = limits.tiny  # cosine takes no zero vector
    return points, queries


def generated(dtype: str, quick: bool) -> Cases:
    for seed, recipe in enumerate([*awkward.SINGLE, *map(awkward.mixed, range(MIXED))]):
        points, queries = _made(recipe, seed, dtype)
        for metric in [METRICS[seed % len(METRICS)]] if quick else METRICS:
            index, asked = (
                recipe.index(points, metric, dtype=dtype),
                [("", queries[: QUERIES[metric]], None)],
            )
            cases = _both_ways(f"{recipe}; {metric}", index, points, asked)
            yield from islice(cases, 2 if index.settings["links"] else 1)


def misled(names: Sequence[str], dtype: str) -> Cases:
    for data in map(load, names):
        index, points, count = build_ours(data, CORES, dtype=dtype), data.points, len(data.queries)
        for make in (misleading.noisy_copies, misleading.blends):
            queries = make(points, count)
            yield f"{data.name}, {make.__name__}", list(outcomes(index, points, queries))
        halved, live = copy(index), promise.random_filter(points, 0.5)
        halved.remove(np.flatnonzero(~live))
        yield f"{data.name}, half deleted", list(outcomes(halved, points, data.queries, live))
        misleading.scramble_links(index)
        yield f"{data.name}, random links", list(outcomes(index, points, data.queries))


def tuned(names: Sequence[str], dtype: str) -> Cases:
    """Fitted to half of each kind of query, and measured on the other half."""
    for data in map(load, names):
        index, points = build_ours(data, CORES, dtype=dtype), data.points
        kinds: list[tuple[str, Array, Sequence[int]]] = [("its own", data.queries, promise.KS)]
        for make in (misleading.noisy_copies, misleading.blends):
            kinds.append((make.__name__, make(points, len(data.queries)), (10,)))
        for kind, queries, ks in kinds:
            found = outcomes(index, points, queries[1::2], ks=ks, sample=queries[::2])
            yield f"{data.name}, tuned to {kind}", list(found)


def clumped(dtype: str, quick: bool) -> Cases:
    cosines = (1, 0.98, 0.9)
    for (k, size, clumps), cosine in (
        zip(CLUMPS, cycle(cosines)) if quick else product(CLUMPS, cosines)
    ):
        queries = min(1000, POINTS // k)
        points, hidden, asked = misleading.hidden_clumps(
            k, size, cosine, clumps, queries, 2 * POINTS
        )
        index, case = (
            misleading.with_hidden_clumps(points, hidden, dtype=dtype),
            f"{clumps} clumps of {size}",
        )
        every = np.vstack([points, hidden])
        yield f"{case} at cosine {cosine}", list(outcomes(index, every, asked, ks=[k]))


def _collected(cases: Callable[[], Cases]) -> list[Outcome]:
    seen = []
    for case, results in cases():
        for broken in (outcome for outcome in results if not outcome.kept):
            print(f"Not kept on {case}: {broken}", flush=True)
        seen += results
    return seen


def _summary(groups: Mapping[str, list[Outcome]], targets: Targets) -> Iterator[list[object]]:
    for group, seen in groups.items():
        shortfall = max(outcome.target - outcome.measured for outcome in seen)
        excess = max(outcome.expected - outcome.measured for outcome in seen)
        targets.at_most(f"{group}: recall under its target", shortfall, promise.SHORTFALL)
        targets.at_most(f"{group}: expected_recall over measured", excess, promise.OVERSTATEMENT)
        lowest = (min(o.measured for o in seen if o.target == at) for at in promise.TARGETS)
        yield [group, len(seen), *(f"{recall:.3f}" for recall in lowest), f"{excess:+.3f}"]


def run(
    names: Sequence[str], targets: Targets, dtype: str = "float32", quick: bool = False
) -> None:
    """`quick` gives each generated set one metric, and runs the groups side by side."""
    cases = {
        "Awkward": partial(generated, dtype, quick),
        "Real, filtered": partial(filtered, names, dtype),
        "Real, tuned": partial(tuned, names, dtype),
        "Hidden clumps": partial(clumped, dtype, quick),
        "Real, in shards": partial(sharded, names, dtype),
        "Real, with the walk misled": partial(misled, names, dtype),
        "Real": partial(real, names, dtype),
    }
    with ProcessPoolExecutor(CORES if quick else 1, get_context("spawn")) as processes:
        groups = dict(zip(cases, processes.map(_collected, cases.values()), strict=True))
    header = ("Data", "Cases", *map(str, promise.TARGETS), "Most that expected_recall is over")
    table("The lowest recall measured for each target", header, _summary(groups, targets))
    if dtype == "float32" and not quick:
        plots.calibration(groups["Real"] + groups["Real, filtered"], groups["Awkward"])
