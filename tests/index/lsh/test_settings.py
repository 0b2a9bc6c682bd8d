import pytest

from benchmarks.awkward import Recipe
from orthoplex.index import Index


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"dim": 0}, "dim must be a whole number from 1 to 16,384"),
        ({"metric": "hamming"}, "metric must be one of cosine, l2, dot, l1"),
        ({"tables": 0}, "tables must be a whole number from 1 to 4,096"),
        ({"hashes": True}, "hashes must be"),
        ({"family": "minhash"}, "family must be one of"),
        ({"projection": {"size": 3}}, "'projection.size' is not an index setting"),
        ({"metric": "l1", "family": "hyperplane"}, "hashes angles, which say nothing of l1"),
        ({"metric": "l1", "projection": {"kind": "srht"}}, "keeps l2 distances, not l1"),
        ({"metric": "dot", "family": "p-stable"}, "dot is not one"),
        ({"family": "p-stable", "rotation": "hadamard"}, "needs independent entries"),
        ({"family": "p-stable", "width": float("nan")}, "width must be a number"),
        ({"family": "hyperplane", "polytope_dim": 8}, "belongs to family cross-polytope"),
        ({"width": 1.0}, "width belongs to family p-stable"),
        ({"polytope_dim": 48}, "needs a power of two"),
        ({"projection": {"kind": "none", "dim": 5}}, "keeps all 20 dimensions"),
        ({"projection": {"dim": 600}}, "at most 512 dimensions"),
        ({"tables": 4096, "hashes": 64, "polytope_dim": 2048}, "too much memory"),
        (
            {"tables": 4096, "hashes": 1, "polytope_dim": 2048, "rotation": "gaussian"}
            | {"dim": 16_384, "projection": {"kind": "none"}},
            "GiB of memory",
        ),
    ],
    ids=str,
)
def test_settings_that_make_no_sense_are_refused_with_the_reason(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        Index(**{"dim": 20, **arguments})


@pytest.mark.parametrize("metric", ["cosine", "l1"])
def test_the_settings_in_force_give_the_same_index_again(metric):
    points, queries = Recipe().make(6000, 20)
    first = Recipe().index(points, metric)
    again = Recipe().index(points, metric, **first.settings)
    assert again.settings == first.settings
    assert again.search(queries).candidates.tolist() == first.search(queries).candidates.tolist()
