"""Queries a second on one thread, beside the other libraries."""

import math
from collections.abc import Iterator, Sequence

from orthoplex.index.kernels import CHOSEN

from . import engines, plots, truth
from .curves import Race
from .datasets import load
from .engines import OURS, SYMPHONY
from .report import Targets, table

GRAPH = "hnswlib"
FORCED = f"{OURS}, AVX2"
LEADS = {"wordnet": 3, "wordnet-examples": 3, "text-500k": 3, "fashion-mnist": 2}  # over hnswlib
ASKED = (0.95, 0.9, 0.98)  # which give about 0.97, 0.95 and 0.99
LEAD_TUNED = 1.5 if CHOSEN == "avx512" else 1.1  # over SymphonyQG, at the same measured recall
AIMS = {  # as ratios to SymphonyQG, by measured recall@10
    "wordnet": {0.95: 1.1, 0.99: 1.5},
    "wordnet-examples": {0.95: 1.2, 0.99: 1.7},
    "fashion-mnist": {0.95: 0.8, 0.99: 0.8},
    "tokens": {0.95: 1.0, 0.99: 1.7},
    "text-500k": {0.95: 1.1, 0.99: 1.5},
}


def _races(name: str) -> tuple[Race, Race]:
    """At k = 10 with every peer, and at k = 100 with the graphs."""
    data = load(name)
    recall_of = truth.grader(data.points, data.queries, data.metric, 100)
    index = engines.build_ours(data, engines.CORES)
    main = [engines.tuned(data, index), engines.untuned(data, index), *engines.graphs(data)]
    main += [engines.ours_on_avx2(name)] if CHOSEN == "avx512" else []
    return (
        Race([*main, *engines.other_peers(data)], 10, recall_of, (0.8, 0.99)),
        Race([*main, *engines.symphonies(data)], 100, recall_of, (0.95, 0.95)),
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


def _tuned_rows(name: str, targets: Targets) -> Iterator[list[str]]:
    data = load(name)
    recall_of = truth.grader(data.points, data.queries, data.metric, 100)
    index, peers = engines.build_ours(data, engines.CORES), engines.symphonies(data)
    ours = [engines.untuned(data, index, ASKED[:1]), engines.tuned(data, index, ASKED)]
    for k in (10, 100):
        race = Race(peers, k, recall_of, (0, 1), whole=ours)
        plain, *fitted = (each for each in race.settings if each.engine in ours)
        for each in plain, *fitted:
            peer = race.rate(SYMPHONY, each.recall)
            cells = [f"{each.recall:.3f}", f"{each.rate:,.0f}", f"{each.rate / plain.rate:.2f}"]
            lead = "not reached" if math.isnan(peer) else f"{each.rate / peer:.2f}"
            yield [name, str(k), f"{each.knob}", "no" if each is plain else "yes", *cells, lead]
            if each is not plain:
                what = f"{name}, k = {k}, tuned for {each.knob}"
                targets.at_least(f"{what}: recall", each.recall, each.knob)
                if not math.isnan(peer):
                    targets.at_least(f"{what}: × {SYMPHONY}", each.rate / peer, LEAD_TUNED)
        targets.at_least(f"{name}, k = {k}: tuned, × not tuned", fitted[0].rate / plain.rate, 2)


def tuned(names: Sequence[str], targets: Targets) -> None:
    """What `search` gives with and without `tune`, beside the best peer at the same recall."""
    header = ("Data", "k", "Asked", "Tuned", "Measured", "Queries a second", "× not tuned at 0.95")
    rows = [row for name in names for row in _tuned_rows(name, targets)]
    table(f"One thread, beside the fastest {SYMPHONY}", (*header, f"× {SYMPHONY}"), rows)
