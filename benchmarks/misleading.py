"""Queries, links and points that lead a walk astray, so that only its audit can keep the promise.

The tests use them too.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from orthoplex.index import Index

from .truth import Array


def _unit(vectors: Array) -> Array:
    unit: Array = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return unit


def noisy_copies(points: Array, count: int) -> Array:
    """Points with as much noise added as they lie from the mean."""
    rng = np.random.default_rng(1)
    chosen = points[rng.choice(len(points), count)]
    away = np.linalg.norm(chosen - chosen.mean(axis=0), axis=1, keepdims=True)
    noisy: Array = chosen + away * _unit(rng.standard_normal(chosen.shape))
    return noisy.astype(np.float32)


def blends(points: Array, count: int) -> Array:
    """Means of three points, whose neighbours lie in several places."""
    means: Array = points[np.random.default_rng(2).choice(len(points), (count, 3))].mean(axis=1)
    return means


def easy_and_hard(count: int, queries: int, dim: int = 48) -> tuple[Array, Array, Array]:
    """Points in two regions, for l2, and queries in each. Their neighbours are about as far.

    The first region is flat, so that a short walk finds them. The second fills every dimension.
    """
    rng, each = np.random.default_rng(4), count // 2 + queries
    easy = rng.standard_normal((each, 10)) @ rng.standard_normal((10, dim)) / 3
    hard = rng.standard_normal((each, dim)) * 0.5 + 4 * _unit(rng.standard_normal(dim))
    points = rng.permutation(np.vstack([easy[queries:], hard[queries:]]))
    return points.astype("f4"), easy[:queries].astype("f4"), hard[:queries].astype("f4")


def links_of(index: Index) -> Array:
    assert index._view.links
    return index._view.links.graph.links


def _set_links(index: Index, links: Array) -> None:
    view = index._view
    assert view.links
    index._view = view.with_links(replace(view.links.graph, links=links.astype(np.uint32)))


def scramble_links(index: Index) -> None:
    """Makes every link lead to a row drawn at random."""
    shape = links_of(index).shape
    _set_links(index, np.random.default_rng(3).integers(shape[0], size=shape))


def cut_links_to(index: Index, first: int) -> None:
    """Leaves no link to a row from `first` on."""
    links = links_of(index)
    _set_links(index, np.where(links < first, links, np.arange(len(links))[:, None]))


def _at_cosine(centres: Array, cosine: float, rng: Generator) -> Array:
    noise = rng.standard_normal(centres.shape)
    noise = _unit(noise - centres * np.sum(noise * centres, axis=-1, keepdims=True))
    moved: Array = cosine * centres + np.sqrt(1 - cosine**2) * noise
    return moved


def hidden_clumps(
    k: int, size: int, cosine: float, clumps: int, queries: int, count: int, dim: int = 128
) -> tuple[Array, Array, Array]:
    """`count` unit vectors, some more in clumps, and queries.

    Each query has k points at one distance, and `size` only slightly nearer. Those are in clumps:
    any two of one clump have about this `cosine`. The queries take turns among the `clumps`.
    """
    rng = np.random.default_rng([k, size, clumps])
    centres = _unit(rng.standard_normal((clumps, dim)))
    clumped = _at_cosine(np.repeat(centres, size, axis=0), np.sqrt(cosine), rng)
    asked = _at_cosine(centres[np.arange(queries) % clumps], 0.75, rng)
    own = clumped.reshape(clumps, size, dim)[np.arange(queries) % clumps]
    farthest = np.einsum("qd,qsd->qs", asked, own).min(axis=1)
    decoys = [
        _at_cosine(np.tile(q, (k, 1)), c - 0.002, rng) for q, c in zip(asked, farthest, strict=True)
    ]
    rest = _unit(rng.standard_normal((count - k * queries, dim)))
    return (
        rng.permutation(np.vstack([*decoys, rest])).astype(np.float32),
        clumped.astype(np.float32),
        asked.astype(np.float32),
    )


def with_hidden_clumps(
    points: Array, clumped: Array, linked: bool = True, dtype: str = "float32"
) -> Index:
    """An index in which no link leads to the `clumped` points; or which was linked without them."""
    index = Index(points.shape[1], "cosine", dtype=dtype)
    index.add(np.vstack([points, clumped]) if linked else points)
    index.link()
    if linked:
        cut_links_to(index, len(points))
    else:
        index.add(clumped)
        index.rebuild()  # or they would be in the tail, which every query screens
    return index
