"""`fit` beside NumPy's least squares, and its estimate of the noise beside a known one."""

from collections.abc import Sequence

import numpy as np

from orthoplex.database.query.fit import FitField
from orthoplex.database.query.ranking.by_vector import ByDirection
from orthoplex.database.query.ranking.ranker import QueryOptions
from orthoplex.database.replica.local_version import LocalVersion
from orthoplex.database.runtime.context import Runtime
from orthoplex.database.runtime.metrics import Metrics
from orthoplex.database.runtime.threads import Threads, run_here
from orthoplex.database.state.loading import Loading
from orthoplex.database.state.state import Host
from orthoplex.database.state.vectors.spaces import DenseSpace
from orthoplex.index.analysis.regression import Examples, Fit, fitting, greedy_noise
from orthoplex.index.kernels import Reals
from orthoplex.storage.records import Batch, CollectionRecord

from .datasets import LARGE, Vectors, load
from .engines import CORES, timed
from .report import Targets, table

DIM = 384
SIGMA = 0.5  # of the noise, beside a signal whose standard deviation is 1
DRAWS = 3
RATED, UNSEEN = 500, 5000


def _targets(x: Vectors, nonzero: int, rng: np.random.Generator) -> Reals:
    signal = x[:, rng.permutation(x.shape[1])[:nonzero]] @ rng.choice([-1.0, 1.0], nonzero)
    targets: Reals = signal / signal.std() + rng.normal(0, SIGMA, len(x))
    return targets


def _with_ones(x: Vectors) -> Reals:
    return np.column_stack([np.ones(len(x)), x])


def _normal_equations(x: Vectors, y: Reals) -> Reals:
    blocks = map(_with_ones, np.array_split(x, 100))
    gram, right = np.zeros((DIM + 1, DIM + 1)), np.zeros(DIM + 1)
    for block, targets in zip(blocks, np.array_split(y, 100), strict=True):
        gram += block.T @ block
        right += targets @ block
    return np.asarray(np.linalg.solve(gram, right), np.float64)


def speed(targets: Targets) -> None:
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(DIM, DIM)) / np.arange(1, DIM + 1)[:, None]  # a decaying spectrum
    x = rng.standard_normal((LARGE, DIM), np.float32) @ mixing.astype(np.float32) + np.float32(1)
    y = _targets(x, DIM, rng)
    loading = Loading(CollectionRecord("c", DIM, "l2", {}, {}, 1, 0, 1, 1))
    loading.add(Batch([*map(str, range(LARGE))], x, [b'{"y":%a}' % each for each in y.tolist()]))
    state = loading.state(Host(), CORES)
    version = LocalVersion(state, Runtime(Threads(), Metrics()))
    space = state.schema.space_or_default(None)
    assert isinstance(space, DenseSpace)

    def fit(sparse: bool) -> Fit:
        return run_here(FitField(space, ("y",), None, sparse).answer(version))

    _, first = timed(lambda: fit(False))
    ours, seconds = timed(lambda: fit(False))
    whole = _with_ones(x)
    exact, theirs = timed(lambda: np.linalg.lstsq(whole, y)[0])
    ranker = ByDirection.of(space, ours.vector.astype("<f4").tobytes(), "direction")
    times = {
        "fit, the first on its field": first,
        "fit": seconds,
        "fit, sparse": timed(lambda: fit(True))[1],
        "numpy.linalg.lstsq": theirs,
        "The normal equations, in NumPy": timed(lambda: _normal_equations(x, y))[1],
        "A query by direction": timed(lambda: run_here(ranker.rank(version, QueryOptions(), ())))[
            1
        ],
    }
    rows = [(what, f"{time:.2f}") for what, time in times.items()]
    table(f"Least squares on {LARGE:,} × {DIM}", ("What", "Seconds"), rows)
    apart = np.abs(whole @ (np.r_[ours.intercept, ours.vector] - exact)).max() / y.std()
    targets.at_most("fit's time, × lstsq", seconds / theirs, 1)
    targets.at_most("fit's predictions from lstsq's, × the targets' spread", apart, 1e-5)


def _fitted(x: Vectors, y: Reals, sparse: bool) -> Fit:
    rows, steps = np.arange(len(x)), fitting(x.shape[1], sparse)
    step = next(steps)
    while not isinstance(step, Fit):
        step = steps.send([step(Examples(x, rows, y, rows))])
    return step


def _estimates(points: Vectors, count: int, nonzero: int, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    x = points[rng.choice(len(points), count + UNSEEN, replace=False)]
    y = _targets(x, nonzero, rng)
    (x, unseen), (y, truth) = np.split(x, [count]), np.split(y, [count])
    dense, sparse = _fitted(x, y, False), _fitted(x, y, True)
    once = greedy_noise(x - x.mean(axis=0, dtype=np.float64), y - y.mean(), count)
    models = [np.r_[fit.intercept, fit.vector] for fit in (dense, sparse)]
    models.append(np.linalg.lstsq(_with_ones(x), y)[0])
    r2 = [1 - np.mean((_with_ones(unseen) @ model - truth) ** 2) / truth.var() for model in models]
    return [dense.noise / SIGMA, sparse.noise / SIGMA, once / SIGMA, dense.r2, *r2]


def noise(name: str) -> None:
    points, rows = load(name).points, []
    for count in (200, RATED, 5000):
        for nonzero in (5, points.shape[1]):
            found = [_estimates(points, count, nonzero, seed) for seed in range(DRAWS)]
            rows.append((count, nonzero, *(f"{each:.2f}" for each in np.mean(found, axis=0))))
    noises = ("noise ÷ σ", "if sparse", "one greedy estimate")
    scores = ("r2", "R² on new points", "if sparse", "by lstsq")
    table(f"Planted weights on {name}", ("Points", "Weights", *noises, *scores), rows)


def run(names: Sequence[str], targets: Targets) -> None:
    speed(targets)
    noise(names[0])
