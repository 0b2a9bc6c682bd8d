"""What the sparse kernels compute, in NumPy, and random vectors to compute it on."""

import numpy as np

from orthoplex.index.sparse import SparseVectors

KINDS_OF_VALUE = {
    "positive": lambda rng, count: rng.exponential(size=count),
    "signed": lambda rng, count: rng.normal(size=count),
    "tied": lambda rng, count: rng.integers(-1, 3, count),
    "counts": lambda rng, count: rng.geometric(0.6, count),
    "vast": lambda rng, count: rng.normal(size=count) * 10.0 ** rng.integers(-30, 30, count),
}
# Index 0 and the highest among them, and the rest spread over all 32 bits.
INDICES = np.array([0, 2**32 - 1, *(np.arange(1, 399) * 2654435761 % 2**32)], np.uint32)


def random_vectors(rng, rows, kind="positive", mean=6):
    """A few indices are in most rows and most are rare, as with words. Some rows are empty."""
    owners = np.repeat(np.arange(rows), rng.integers(0, 2 * mean + 1, rows))
    ranks = (len(INDICES) ** rng.random(len(owners))).astype(int) - 1
    pairs = np.unique(owners << 32 | INDICES[ranks])
    offsets = np.searchsorted(pairs >> 32, np.arange(rows + 1))
    values = KINDS_OF_VALUE[kind](rng, len(pairs)).astype(np.float32)
    return SparseVectors(offsets, pairs.astype(np.uint32), values)


def random_query(rng, kind="positive"):
    ranks = np.unique((len(INDICES) ** rng.random(rng.choice([1, 2, 5, 30]))).astype(int) - 1)
    return INDICES[ranks], KINDS_OF_VALUE[kind](rng, len(ranks)).astype(np.float64)


def part(vectors, start, stop):
    offsets = vectors.offsets[start : stop + 1]
    entries = slice(offsets[0], offsets[-1])
    return SparseVectors(offsets - offsets[0], vectors.indices[entries], vectors.values[entries])


def owners_of(vectors):
    return np.repeat(np.arange(len(vectors.offsets) - 1), np.diff(vectors.offsets))


def inverted(vectors):
    """Terms, starts, rows and values."""
    order = np.argsort(vectors.indices, kind="stable")
    terms, starts = np.unique(vectors.indices[order], return_index=True)
    return terms, np.append(starts, len(order)), owners_of(vectors)[order], vectors.values[order]


def products(vectors, indices, weights):
    """Summed by ascending index; NaN where none is shared."""
    scores, owners = np.full(len(vectors.offsets) - 1, np.nan), owners_of(vectors)
    for index, weight in sorted(zip(indices, weights, strict=True)):
        has = np.flatnonzero(vectors.indices == index)
        added = np.float64(weight) * vectors.values[has].astype(np.float64)
        scores[owners[has]] = np.nan_to_num(scores[owners[has]]) + added
    return scores


def best(scores, mask, k, keys=None):
    rows = np.flatnonzero(mask & ~np.isnan(scores))
    rows = rows[np.lexsort((rows if keys is None else keys[rows], -scores[rows]))][:k]
    return rows.tolist(), scores[rows].tolist()


def frequencies(vectors, indices, live):
    held = vectors.indices[live[owners_of(vectors)]]
    return [np.count_nonzero(held == index) for index in indices]


def slips(a, b):
    """The optimal string alignment distance."""
    table = np.add.outer(np.arange(len(a) + 1), np.arange(len(b) + 1)).tolist()
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            ways = [table[i - 1][j], table[i][j - 1], table[i - 1][j - 1] - (a[i - 1] == b[j - 1])]
            if i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                ways.append(table[i - 2][j - 2])
            table[i][j] = 1 + min(ways)
    return table[-1][-1]
