"""Fits a linear function of the vectors to one number for each: least squares, ridge or LASSO.

The examples stay where they are, in one share or several. `fitting` yields steps, each of which
is run on every share and gives something small.

An example is a row [1, vector, target], and a model is a column [intercept, weights, -1], so that
their product is the error. A *factor* of some rows is a short matrix that gives every model the
same sum of squared errors as they do. Factors are joined by stacking them.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import Reals, Rows, Vectors
from ..threads import Checkpoint, go_on, spans

FEWEST = 10  # examples, so that each fold has about two
FOLDS = 5
MANY = 5000  # examples, of which one fold is enough to give r2 to about 0.03
PLENTY = 10  # examples a dimension, from which chance adds about a tenth to least squares' error
LARGEST_FACTOR = 4096**2  # numbers: 128 MiB, and a minute or so to decompose
BLOCK_NUMBERS = 1 << 16  # read at a time: as float64 they stay in the CPU's cache
SKETCH_ROWS = 16  # a dimension. A pass then divides what is left to correct by its square root
GROUP_ROWS = 8  # of the sketch that each example adds to, as is usual in a sparse embedding
ROUNDING = 2 * float(np.finfo(np.float32).eps)  # a direction with less spread holds only that
TOLERANCE = 1e-7  # of the predictions, as a share of the targets' spread: float32's precision
MOST_PASSES, MOST_LASSO_STEPS = 100, 10_000  # about ten times what either takes on embeddings
SPARE = 50  # examples beyond the dimensions, whose errors give the noise to about a tenth
WINDOW = 25  # columns: the mean of so many squares is steady, and many windows remain


class FitError(ValueError):
    """The examples cannot be fitted. The message lacks its subject: the targets' name."""


class Fit(NamedTuple):
    """`vector @ x + intercept` predicts the target of x."""

    vector: Reals
    intercept: float
    r2: float  # on examples that were held out
    noise: float  # the standard deviation of what no linear function explains
    penalty: float  # scikit-learn's `alpha`, of Ridge or of Lasso; 0 for least squares
    points: int


@dataclass(frozen=True)
class Examples:
    """One share's: some rows of `vectors`, with a target and a hash for each."""

    vectors: Vectors
    rows: Rows
    targets: Reals
    hashes: Rows  # decide the folds, so that those are the same however the shares are cut
    checkpoint: Checkpoint = go_on

    def summary(self) -> tuple[int, float, float, float]:
        """How many targets there are, their sum, the least and the greatest."""
        y = self.targets
        return len(y), float(y.sum()), y.min(initial=math.inf), y.max(initial=-math.inf)

    def factors(self, folds: int, may_sketch: bool) -> list[tuple[Reals, int, bool]]:
        """For each fold: a factor, how many examples it stands for, and if it is only a sketch."""
        width, found = self.vectors.shape[1] + 2, []
        size = SKETCH_ROWS * max(width, 64)  # a smaller sketch is no quicker, and less even
        for fold in self._folds(folds):
            sketched = may_sketch and len(fold) > 2 * size
            blocks = self._sketch(fold, size) if sketched else self._blocks(fold)
            found.append((_factor(blocks, width), len(fold), sketched))
        return found

    def gradients(self, folds: int, models: Reals) -> Reals:
        """For each fold and model, half the gradient of the sum of squared errors."""
        found = np.zeros((folds, *models.shape))
        for total, fold in zip(found, self._folds(folds), strict=True):
            for block in self._blocks(fold):
                total += block.T @ (block @ models)
        return found

    def errors(self, folds: int, models: Reals) -> Reals:
        found = np.zeros((folds, models.shape[1]))
        for total, fold in zip(found, self._folds(folds), strict=True):
            for block in self._blocks(fold):
                total += np.square(block @ models).sum(axis=0)
        return found

    def _folds(self, folds: int) -> list[Rows]:
        """With fewer than FOLDS, the last takes the rest."""
        numbers = np.minimum(self.hashes % FOLDS, folds - 1)
        return [np.flatnonzero(numbers == fold) for fold in range(folds)]

    def _blocks(self, places: Rows, size: int = 0) -> Iterator[Reals]:
        width = self.vectors.shape[1] + 2
        for span in spans(0, len(places), size or 1 + BLOCK_NUMBERS // width):
            self.checkpoint()
            some = places[span]
            block = np.empty((len(some), width))
            block[:, 0], block[:, -1] = 1, self.targets[some]
            block[:, 1:-1] = self.vectors[self.rows[some]]
            yield block

    def _sketch(self, places: Rows, size: int) -> Iterator[Reals]:
        """A sparse subspace embedding: a few random sums of each of many random groups."""
        rng = np.random.default_rng(0)
        for group in self._blocks(rng.permutation(places), GROUP_ROWS * len(places) // size):
            yield rng.normal(0, GROUP_ROWS**-0.5, (GROUP_ROWS, len(group))) @ group


Step = Callable[[Examples], Any]  # it pickles, and so does what it gives


def fitting(
    dim: int, sparse: bool, checkpoint: Checkpoint = go_on
) -> Generator[Step | Fit, Sequence[Any], None]:
    """Yields steps, and must be sent what each gave on every share. The last thing is the Fit."""
    counts, sums, least, greatest = zip(*(yield Examples.summary), strict=True)
    count = sum(counts)
    if count < FEWEST:
        raise FitError(f"is a number or a boolean in {count} of the points; a fit needs {FEWEST}")
    if min(least) == max(greatest):
        raise FitError("is the same in all of the points, so there is nothing to predict")
    if min(count, dim) * dim > LARGEST_FACTOR:
        most = LARGEST_FACTOR // dim
        raise FitError(f"is in {count:,} points; at {dim:,} dimensions a fit takes {most:,}")

    # The first model learns from every fold, and each of the others from all but one.
    folds, tried = (FOLDS, FOLDS) if count < MANY else (2, 1)
    learns = ~np.eye(folds, 1 + tried, 1, np.bool_)
    plain = not sparse and count >= PLENTY * dim
    shares = yield partial(Examples.factors, folds=folds, may_sketch=plain)
    solutions, bases = [], []
    for used in learns.T:
        checkpoint()
        factors, sizes, _ = zip(*(s[f] for s in shares for f in np.flatnonzero(used)), strict=True)
        problem = _Problem(_factor(factors, dim + 2), sum(sizes), checkpoint)
        solutions.append(problem.lasso() if sparse else problem.ridge(0 if plain else None))
        bases.append(problem.whitening() if plain else np.zeros(0))
    models = np.column_stack([solution.model for solution in solutions])
    if any(sketched for share in shares for *_, sketched in share):
        yield from _refine(models, bases, learns, TOLERANCE**2 * float(problem.y @ problem.y))

    guess = np.r_[sum(sums) / count, np.zeros(dim), -1]  # the mean, whatever the vector
    parts = yield partial(Examples.errors, folds=folds, models=np.c_[models, guess])
    errors = np.sum(parts, axis=0)
    missed, spread = np.trace(errors[:tried, 1:]), errors[:tried, -1].sum()
    _, noise, penalty = solutions[0]
    if plain:  # the factor may have been a sketch
        noise = math.sqrt(errors[:, 0].sum() / (count - bases[0].shape[1]))
    r2 = float(1 - missed / spread) if spread else 0.0
    yield Fit(models[1:-1, 0].copy(), float(models[0, 0]), r2, noise, penalty, count)


def _factor(blocks: Iterable[Reals], width: int) -> Reals:
    """The R of their QR decomposition, or the rows themselves if those are fewer."""
    held, rows = [np.zeros((0, width))], 0
    for block in blocks:
        held.append(block)
        if (rows := rows + len(block)) > 8 * max(width, 256):  # so R is little of the next work
            held, rows = [_shortened(np.vstack(held))], width
    return _shortened(np.vstack(held))


def _shortened(rows: Reals) -> Reals:
    return np.asarray(np.linalg.qr(rows, "r")) if len(rows) > rows.shape[1] else rows


def _refine(
    models: Reals, bases: list[Reals], learns: NDArray[np.bool_], enough: float
) -> Generator[Step, Sequence[Any], None]:
    """Conjugate gradients, on all the models at once and in place, preconditioned by `bases`."""

    def gradients(of: Reals) -> Generator[Step, Sequence[Any], Any]:
        parts = yield partial(Examples.gradients, folds=len(learns), models=of)
        return (sum(parts) * learns[:, None, :]).sum(axis=0)

    downhill = -(yield from gradients(models))
    direction, before = np.zeros_like(models), np.full(len(bases), np.inf)
    for _ in range(MOST_PASSES):
        whitened = [column @ basis for basis, column in zip(bases, downhill.T, strict=True)]
        left = np.array([each @ each for each in whitened])
        if not (going := left > enough).any():
            return
        steepest = np.column_stack([*map(np.matmul, bases, whitened)])
        direction = going * (steepest + left / before * direction)
        change = yield from gradients(direction)
        length = left / np.where(going, (direction * change).sum(axis=0), np.inf)
        models += length * direction
        downhill -= length * change
        before = np.where(going, left, np.inf)
    raise FitError(f"could not be fitted in {MOST_PASSES} passes over the points")


class _Solution(NamedTuple):
    model: Reals
    noise: float
    penalty: float


class _Problem:
    """One factor, centred, and its singular value decomposition."""

    def __init__(self, factor: Reals, count: int, checkpoint: Checkpoint) -> None:
        ones, self.count, self.checkpoint = factor[:, 0], max(count, 2), checkpoint
        self.weight = float(ones @ ones) or 1.0
        self.means = ones @ factor[:, 1:] / self.weight
        centred = factor[:, 1:] - np.outer(ones, self.means)
        self.x, self.y = centred[:, :-1], centred[:, -1]
        self.floors = ROUNDING * np.linalg.norm(factor[:, 1:-1], axis=0)
        left, scales, axes = np.linalg.svd(self.x, full_matrices=False)
        kept = scales > self.floors.max()
        self.scales, self.axes, self.along = scales[kept], axes[kept], self.y @ left[:, kept]
        self.unexplained = float(np.square(self.y - left[:, kept] @ self.along).sum())

    def whitening(self) -> Reals:
        """Changes to a model whose effects on the predictions are orthonormal."""
        weights = self.axes.T / self.scales
        rest = np.vstack([-self.means[:-1] @ weights, weights, np.zeros(len(self.scales))])
        return np.column_stack([np.eye(len(rest), 1) / math.sqrt(self.weight), rest])

    def ridge(self, penalty: float | None) -> _Solution:
        """With no penalty given, takes the one under which the targets are likeliest."""
        squares = self.scales**2
        tried = squares.max(initial=0) * np.logspace(-12, 4, 161)  # from none to overwhelming
        ratios = squares / tried[:, None]
        variances = (self.unexplained + (self.along**2 / (1 + ratios)).sum(1)) / (self.count - 1)
        best = np.argmin(variances * np.exp(np.log1p(ratios).sum(1) / (self.count - 1)))
        penalty = float(tried[best] if penalty is None else penalty)
        weights = self.along * self.scales / (squares + penalty) @ self.axes
        return _Solution(self._model(weights), math.sqrt(variances[best]), penalty)

    def lasso(self) -> _Solution:
        """On columns of equal spread, with the least penalty that noise alone seldom overcomes."""
        lengths = np.linalg.norm(self.x, axis=0)
        varies, rank = lengths > self.floors, len(self.scales)
        x, dim, spare = self.x[:, varies] / lengths[varies], len(lengths), self.count - 1 - rank
        threshold = math.sqrt(2 * math.log(2 * dim))
        if spare >= min(SPARE, rank):
            noise = math.sqrt(self.unexplained / spare)
            start = (self.ridge(0).model[1:-1] * lengths)[varies]
            found = _lasso(x, self.y, noise * threshold, start, self.checkpoint)
        else:
            # The estimate takes some of the signal for noise, so it is made again on what the
            # chosen columns leave, for as long as that lowers it by a twentieth.
            noise, found = math.inf, np.zeros(x.shape[1])
            lower = min(
                greedy_noise(x, self.y, self.count), math.sqrt(self.y @ self.y / self.count)
            )
            while lower < 0.95 * noise:
                noise, found = lower, _lasso(x, self.y, lower * threshold, found, self.checkpoint)
                chosen = x[:, found != 0]
                rest = self.y - chosen @ np.linalg.lstsq(chosen, self.y)[0]
                freedom = max(1, self.count - chosen.shape[1]) / self.count
                lower = greedy_noise(x, rest, self.count) / math.sqrt(freedom)
        weights = np.zeros(dim)
        weights[varies] = found / lengths[varies]
        return _Solution(self._model(weights), noise, noise * threshold / math.sqrt(self.count))

    def _model(self, weights: Reals) -> Reals:
        return np.concatenate([[self.means[-1] - self.means[:-1] @ weights], weights, [-1]])


def greedy_noise(x: Reals, y: Reals, count: int) -> float:
    """Kennedy and Ward's greedy variance estimator, with each window's columns made orthonormal.

    If few columns matter, then what the quieter half of the windows see of y is noise.
    """
    dim = x.shape[1]
    size = max(1, min(WINDOW, dim // 4, count // 4))
    windows = (np.linalg.qr(x[:, span])[0] for span in spans(0, dim, size))
    squares = sorted(float(np.mean(np.square(y @ window))) for window in windows)
    quieter = squares[: max(1, len(squares) // 2)]
    return math.sqrt(np.mean(quieter) * (1 + 1 / math.log(max(dim, 2))))


def _lasso(x: Reals, y: Reals, penalty: float, start: Reals, checkpoint: Checkpoint) -> Reals:
    """Minimises |y - xw|² / 2 + penalty × Σ|w|, by FISTA with restarts."""
    if not x.size:
        return start
    rate = 1 / np.linalg.eigvalsh(x @ x.T if len(x) < x.shape[1] else x.T @ x)[-1]
    weights, ahead, run, enough = start, start, 0, TOLERANCE * rate * np.linalg.norm(y)
    for _ in range(MOST_LASSO_STEPS):
        checkpoint()
        moved = ahead + rate * ((y - x @ ahead) @ x)
        last, weights = weights, moved - moved.clip(-rate * penalty, rate * penalty)
        if np.abs(weights - ahead).max() <= enough:
            break
        run = 0 if (ahead - weights) @ (weights - last) > 0 else run + 1
        ahead = weights + run / (run + 3) * (weights - last)
    return weights
