"""Each kernel's formula in plain NumPy and float64."""

import itertools
from functools import cache

import numpy as np

SKETCH_BITS = 448
SCORE_UNIT = 2048
GROUP = 32


@cache
def sylvester(size):
    """The Hadamard matrix of a size that is a power of two."""
    return np.ones((1, 1)) if size == 1 else np.kron([[1, 1], [1, -1]], sylvester(size // 2))


def hadamard(x):
    """The unnormalised transform along the last axis, as a Kronecker product of two small ones."""
    width = min(x.shape[-1], 32)
    blocks = x.reshape(*x.shape[:-1], -1, width)
    return (sylvester(x.shape[-1] // width) @ blocks @ sylvester(width)).reshape(x.shape)


def padded(x, size):
    return np.pad(x, [(0, 0), (0, size - x.shape[1])])


def rotated(x, signs):
    x = padded(x, signs.shape[1])
    for diagonal in signs:
        x = hadamard(x * diagonal)
    return x


def residuals(layout, vectors, as_queries=False):
    x, metric = vectors.astype(float), layout.resolved.metric
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    if metric == "dot" and as_queries:
        return x / lengths
    return ((x / lengths if metric == "cosine" else x) - layout.space.centre) / layout.space.unit


def projected(layout, vectors):
    x, projector, kind = (
        residuals(layout, vectors),
        layout.hasher.projector,
        layout.resolved.projection,
    )
    if kind == "gaussian":
        y = x @ projector.weights
    elif kind == "sparse":
        matrix = np.zeros((x.shape[1], projector.dim))
        np.put_along_axis(matrix, projector.targets, projector.weights, axis=1)
        y = x @ matrix
    elif kind == "srht" or layout.resolved.rotation == "hadamard":
        gain = np.sqrt(layout.space.padded / projector.dim)
        y = rotated(x, layout.space.signs)[:, : projector.dim] * gain
    else:
        y = x
    return rotated(y, projector.spread_signs) if projector.spread else y


def cell_scores(layout, y):
    """[vector, hash, cell] for the cross-polytope and hyperplane families."""
    hasher, size = layout.hasher, layout.resolved.polytope_dim
    y = y * SCORE_UNIT / np.linalg.norm(y, axis=1, keepdims=True)
    if hasher.signs is None:
        z = (y @ hasher.matrix).reshape(len(y), -1, size, GROUP).swapaxes(2, 3)
    else:
        diagonals = 2.0 * (hasher.signs[:, None] >> np.arange(GROUP)[:, None] & 1) - 1
        z = hadamard(np.round(y)[:, None, None] * diagonals)[..., :size]
    z = z.reshape(len(y), -1, size)[:, : hasher.tables * hasher.hashes]
    return np.stack([z, -z], axis=-1).reshape(len(y), -1, 2 * size)


def stable_places(layout, y):
    """[vector, hash]: (<g, x> + u) / w, whose floor is the cell."""
    return y @ layout.hasher.matrix / layout.hasher.width + layout.hasher.shifts


def bucket(layout, cells):
    """Of cells along the last axis."""
    key = (np.asarray(cells, np.int64) * layout.hasher.multipliers).sum(axis=-1)
    return key % 2**32 >> 32 - layout.hasher.directory_bits


def scored_probes(layout, options):
    """Every probe and its score, from each hash's list of (cell, score)."""
    hashes, size = layout.resolved.hashes, (1 << layout.resolved.directory_bits) + 1
    probes, scores = [], []
    for table in range(layout.resolved.tables):
        tuples = np.array([*itertools.product(*options[table * hashes : (table + 1) * hashes])])
        probes.append(table * size + bucket(layout, tuples[..., 0]))
        scores.append(tuples[..., 1].sum(axis=1))
    return np.concatenate(probes), np.concatenate(scores)


def sketches(layout, vectors):
    """The coordinates whose signs are kept, the norms and the scales."""
    x = residuals(layout, vectors)
    kept, norms = rotated(x, layout.space.signs)[:, :SKETCH_BITS], np.linalg.norm(x, axis=1)
    return kept, norms, norms * np.linalg.norm(kept, axis=1) / np.abs(kept).sum(axis=1)


def estimated_products(layout, query, signs, scales):
    """The query's coordinates go to the nearest odd level from -15 to 15."""
    q = residuals(layout, query[None], as_queries=True)
    kept = rotated(q, layout.space.signs)[0, :SKETCH_BITS]
    step = 0.335 * np.sqrt(np.mean(kept**2))
    levels = (2 * np.floor(kept / step) + 1).clip(-15, 15)
    gain = np.linalg.norm(q) * np.linalg.norm(kept) / (levels @ kept)
    return signs @ levels * scales * gain


def to_int16(q):
    """The rounded query, and how far off each coordinate midway between two levels may be."""
    step = max(np.abs(q).max() / 32000, np.abs(q).sum() / 16e6)
    return np.round(q / step) * step, step * (np.abs(q / step % 1 - 0.5) < 0.02)


def decoded(view):
    """Each row's residual as its int8 code has it."""
    codes = view.store.codes[: view.rows]
    return codes[:, : view.dim] * codes[:, view.dim :].copy().view(np.float32)[:, :1].astype(float)


def chosen_links(x, row, pool, degree):
    """Vamana's rule, with the four nearest kept in any case, filled up with the nearest left."""
    away = {other: np.sum((x[other] - x[row]) ** 2) for other in set(pool) - {row}}
    order, spread, kept = sorted(away, key=away.get), [], []
    for place, other in enumerate(order):
        if all(1.2 * np.sum((x[other] - x[near]) ** 2) > away[other] for near in spread):
            spread.append(other)
        if place < 4 or other in spread:
            kept.append(other)
    links = sorted([*kept, *(other for other in order if other not in kept)][:degree], key=away.get)
    return links + [row] * (degree - len(links))


def sources(found, first, rows, room):
    """For each row, those that found it, by the rank that they gave it."""
    lists = [[] for _ in range(rows)]
    for column in found.T:
        for source, target in enumerate(column, first):
            lists[target] += [source] * int(source != target)
    return [each[:room] for each in lists]


def marked_buckets(segments, wanted):
    """One bool for each offset: whether its bucket holds a row that is `wanted`."""
    marks = np.zeros(segments[0].offsets.size, bool)
    for segment in segments:
        offsets = segment.offsets.ravel()
        buckets = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        marks[buckets[wanted[segment.rows[: len(buckets)]]]] = True
    return marks


def gaps(metric, q, x):
    if metric == "dot":
        return -2 * x @ q
    return np.abs(x - q).sum(axis=1) if metric == "l1" else ((x - q) ** 2).sum(axis=1)


def similarities(points, query, metric):
    """The cosine, the product, or minus the l1 or the squared l2 distance."""
    points, query = points.astype(float), query.astype(float)
    if metric in ("l1", "l2"):
        return -(np.abs(points - query) ** int(metric[1])).sum(axis=1)
    lengths = np.linalg.norm(points, axis=1) * np.linalg.norm(query) if metric == "cosine" else 1
    return points @ query / np.where(lengths > 0, lengths, 1)
