"""Draws the plots, into the cache's `plots` folder. The docs hold copies of them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from .curves import Race
from .datasets import CACHE
from .engines import OURS, UNTUNED
from .promise import KS, TARGETS, Outcome

COLOURS = {
    OURS: "#d1342f",
    f"{OURS}, AVX2": "#ef9a97",
    UNTUNED: "#e08a2e",
    "hnswlib": "#1f6fb2",
    "faiss HNSW": "#6bb1dd",
    "faiss IVF-PQ": "#2e9b62",
    "SymphonyQG": "#8a5cb8",
    "NumPy scan": "#777777",
}


@contextmanager
def _panels(file: str, count: int, columns: int) -> Iterator[list[Any]]:
    """`count` axes, with one legend above them."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((max(7, 4.4 * columns), 3.5 * rows + 0.5), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    yield panels
    labels: dict[str, Any] = {}
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        labels |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    figure.legend(labels.values(), labels, loc="outside upper center", ncols=4, frameon=False)
    (CACHE / "plots").mkdir(parents=True, exist_ok=True)
    figure.savefig(CACHE / "plots" / file, dpi=110)
    print(f"\nDrew {CACHE / 'plots' / file}")


def speed(races: Mapping[str, Race]) -> None:
    from matplotlib.ticker import LogLocator

    with _panels("speed.png", len(races), 2) as panels:
        for panel, (title, race) in zip(panels, races.items(), strict=True):
            for name in race.names:
                style = {"color": COLOURS[name], "linewidth": 2.6 if name == OURS else 1.3}
                panel.plot(*zip(*race.front(name), strict=True), ".-", label=name, **style)
            panel.set(title=title, xlabel="measured recall@10", xlim=(0.8, 1.005), yscale="log")
            panel.set_ylabel("queries a second, one thread")
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.yaxis.set_major_formatter("{x:,.0f}")
            panel.minorticks_off()


def calibration(real: Sequence[Outcome], awkward: Sequence[Outcome]) -> None:
    groups = (("real data", real, -0.003, "#d1342f"), ("awkward data", awkward, 0.003, "#1f6fb2"))
    with _panels("recall.png", len(KS), 3) as panels:
        for panel, k in zip(panels, KS, strict=True):
            panel.plot((0.78, 1), (0.78, 1), color="#777777", linewidth=1, label="as asked")
            for label, outcomes, shift, colour in groups:
                points = [(o.target + shift, o.measured) for o in outcomes if o.k == k]
                panel.plot(*zip(*points, strict=True), "_", color=colour, alpha=0.7, label=label)
            panel.set(title=f"k = {k}", xlabel="recall asked for", ylabel="measured")
            panel.set_xticks(TARGETS)


def collisions(chords: Sequence[float], curves: Mapping[int, Mapping[str, list[float]]]) -> None:
    """`curves` holds, for each polytope dimension, the dense hash's curve and the fast one's."""
    styles = ({"color": "#1f6fb2"}, {"color": "#d1342f", "linestyle": "", "marker": "."})
    with _panels("collisions.png", len(curves), 3) as panels:
        for panel, (dim, pair) in zip(panels, curves.items(), strict=True):
            for (label, chances), style in zip(pair.items(), styles, strict=True):
                panel.plot(chords, chances, label=label, **style)
            panel.set(title=f"d′ = {dim}", xlabel="distance on the unit sphere", yscale="log")
            panel.set_ylabel("collision chance")
