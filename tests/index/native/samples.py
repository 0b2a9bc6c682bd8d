"""Vectors and layouts for the kernels' tests."""

import numpy as np

from orthoplex.index.lsh.layout import Layout
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.lsh.tables import ROWS_PAD
from orthoplex.index.vectors.store import VectorStore

# Every remainder of the widest vector loop, both sides of each padded size, and the common sizes.
DIMS = [*range(1, 67), 100, 127, 255, 384, 447, 449, 511, 512, 513, 784, 1023, 1025, 1536, 2047]
DIMS += [2049, 3072, 4095, 4096]
FEW_DIMS = [1, 3, 17, 100, 513, 4095]


def sample(count, dim, seed=0):
    return np.random.default_rng([dim, seed]).normal(0.3, 2, (count, dim)).astype(np.float32)


def laid_out(dim, metric="l2", **settings):
    asked = Settings.of(**{"tables": 19, "hashes": 2, **settings})
    return Layout.fit(asked, metric, sample(50, dim, seed=1), np.arange(50))


def encoded(layout, vectors):
    store, buckets = layout.encode(VectorStore.unencoded(vectors), len(vectors), 1)
    return store, buckets[:-ROWS_PAD].reshape(layout.resolved.tables, -1).T
