"""Queries a second on one thread, beside the other libraries."""

import math
from collections.abc import Sequence

from orthoplex.index.kernels import CHOSEN

from . import engines, plots, truth
from .curves import Race
from .datasets import load
from .engines import OURS, SYMPHONY
from .report import Targets, table

GRAPH = "hnswlib"
FORCED = f"{OURS}, AVX2"
LEADS = {"wordnet": 3, "wordnet-examples": 3, "text-500k": 3, "fashion-mnist": 2}  # over hnswlib
AIMS = {  # as ratios to SymphonyQG, by measured recall@10
    "wordnet": {0.95: 1.1, 0.99: 1.5},
    "wordnet-examples": {0.95: 1.2, 0.99: 1.7},
    "fashion-mnist": {0.95: 0.8, 0.99: 0.8},
    "tokens": {0.95: 1.0, 0.99: 1.7},
    "text-500k": {0.95: 1.1, 0.99: 1.5},
}


def _races(name: str) -> tuple[Race, Race]:
    """At k = 10 with every peer, and at k = 100 with hnswlib."""
    data = load(name)
    recall_of = truth.grader(data.points, data.queries, data.metric, 100)
    main = [engines.ours(data), *engines.graphs(data)]
    forced = [engines.ours_on_avx2(name)] if CHOSEN == "avx512" else []
    return (
        Race(
            [*main, engines.ours(data, linked=False), *forced, *engines.other_peers(data)],
            10,
            recall_of,
            (0.8, 0.99),
        ),
        Race(main, 100, recall_of, (0.95, 0.95)),
    )


def _cell(race: Race, name: str, recall: float) -> str:
    if name not in race.names:
        return "not run"
    rate = race.rate(name, recall)
    lead = rate / race.rate(GRAPH, recall)
    return "not reached" if math.isnan(rate) else f"{rate:,.0f} ({lead:.2f} ×)"


def run(names: Sequence[str], targets: Targets) -> None:
    tens, hundreds = zip(*map(_races, names), strict=True)
    for races, k, recall in ((tens, 10, 0.95), (tens, 10, 0.99), (hundreds, 100, 0.95)):
        racers = dict.fromkeys(name for race in races for name in race.names)
        table(
            f"Queries a second at recall@{k} = {recall}, and the ratio to {GRAPH}",
            ("Engine", *names),
            ([racer, *(_cell(race, racer, recall) for race in races)] for racer in racers),
        )
        for name, race in zip(names, races, strict=True):
            lead = race.rate(OURS, recall) / race.rate(GRAPH, recall)
            wanted = LEADS.get(name, 1) if (k, recall) == (10, 0.95) else 1
            targets.at_least(f"{name}: × {GRAPH} at recall@{k} = {recall}", lead, wanted)
    for name, race in zip(names, tens, strict=True):
        lead = race.rate(OURS, 0.95) / race.rate(GRAPH, 0.95, "M 16")
        targets.at_least(f"{name}: × {GRAPH} with M 16", lead, 1)
        for recall, aim in AIMS.get(name, {}).items():
            lead = race.rate(OURS, recall) / race.rate(SYMPHONY, recall)
            targets.at_least(f"{name}: × {SYMPHONY} at recall@10 = {recall}", lead, aim)
        if FORCED in race.names:
            lead = race.rate(FORCED, 0.95) / race.rate(GRAPH, 0.95)
            targets.at_least(f"{name}: × {GRAPH} with AVX2 forced", lead, 1)
    plots.speed(dict(zip(names, tens, strict=True)))
