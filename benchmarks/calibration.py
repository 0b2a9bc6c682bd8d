"""The recall asked for against the recall measured: on real data, awkward data, and filters."""

from collections.abc import Iterator, Mapping, Sequence

from orthoplex.index.vectors.space import METRICS

from . import awkward, plots, promise
from .datasets import load
from .dealt import Dealt
from .engines import build_ours
from .promise import Outcome, outcomes
from .report import Targets, table

POINTS = 30_000  # in each awkward set
QUERIES = {"cosine": 500, "l2": 500, "dot": 500, "l1": 150}  # l1 is mostly a slow, exact scan
MIXED = 12  # how many sets have several strains at once

Cases = Iterator[tuple[str, list[Outcome]]]


def real(names: Sequence[str]) -> Cases:
    for data in map(load, names):
        yield data.name, list(outcomes(build_ours(data), data.points, data.queries))


def filtered(names: Sequence[str]) -> Cases:
    for data in map(load, names):
        index, points = build_ours(data), data.points
        for share in promise.SHARES:
            allowed = promise.random_filter(points, share)
            case = f"{data.name}, {share:.2%}"
            yield f"{case} at random", list(outcomes(index, points, data.queries, allowed))
            allowed, queries = promise.opposed_filter(points, data.queries, share)
            yield f"{case} opposed", list(outcomes(index, points, queries, allowed))


def sharded(names: Sequence[str]) -> Cases:
    for data in map(load, names):
        for shards in (2, 4, 8):
            dealt = Dealt(data.points, data.metric, shards)
            yield f"{data.name}, {shards} shards", list(outcomes(dealt, data.points, data.queries))


def generated() -> Cases:
    for seed, recipe in enumerate([*awkward.SINGLE, *map(awkward.mixed, range(MIXED))]):
        points, queries = recipe.make(POINTS, max(QUERIES.values()), seed)
        for metric in METRICS:
            index, asked = recipe.index(points, metric), queries[: QUERIES[metric]]
            yield f"{recipe}; {metric}", list(outcomes(index, points, asked))


def _collected(cases: Cases) -> list[Outcome]:
    seen = []
    for case, results in cases:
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


def run(names: Sequence[str], targets: Targets) -> None:
    groups = {
        "Real": _collected(real(names)),
        "Real, filtered": _collected(filtered(names)),
        "Real, in shards": _collected(sharded(names)),
        "Awkward": _collected(generated()),
    }
    header = ("Data", "Cases", *map(str, promise.TARGETS), "Most that expected_recall is over")
    table("The lowest recall measured for each target", header, _summary(groups, targets))
    plots.calibration(groups["Real"] + groups["Real, filtered"], groups["Awkward"])
