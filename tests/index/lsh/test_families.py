"""The compiled hashes and projections against the theory that the stopping rule rests on."""

import math

import numpy as np
import pytest

from benchmarks.collisions import collision_rate, pairs_apart, uncentred
from orthoplex.index.lsh.families import CrossPolytope, PStable

CHORDS = (0.4, 0.7, 1.0, 1.3)
SIMULATED = {  # one Gaussian cross-polytope hash, 400,000 trials each
    32: (0.546, 0.299, 0.130, 0.034),
    64: (0.510, 0.258, 0.099, 0.020),
    128: (0.478, 0.223, 0.075, 0.012),
    256: (0.450, 0.194, 0.057, 0.007),
}
NO_PROJECTION = {"kind": "none"}


@pytest.mark.parametrize("dim", SIMULATED)
def test_collision_formula_gives_the_simulated_chances(dim):
    chances = [CrossPolytope(dim).collision(chord) for chord in CHORDS]
    assert chances == pytest.approx(SIMULATED[dim], abs=0.003)


@pytest.mark.parametrize("rotation", ["gaussian", "discrete", "hadamard"])
@pytest.mark.parametrize("dim", SIMULATED)
def test_cross_polytopes_collide_as_simulated(dim, rotation):
    layout = uncentred(32, "l2", polytope_dim=dim, rotation=rotation, projection=NO_PROJECTION)
    rates = [collision_rate(layout, *pairs_apart(32, chord)) for chord in CHORDS]
    # A Hadamard lift has orthogonal rows, whose signs disagree a little more than independent ones.
    assert rates == pytest.approx(SIMULATED[dim], abs=0.02 if rotation == "hadamard" else 0.008)


def test_the_fast_hash_is_not_fooled_by_sparse_vectors():
    layout, axes = uncentred(300, "l2", polytope_dim=64), np.eye(300, dtype=np.float32)
    cosine = 1 - 0.7**2 / 2
    turned = cosine * axes + math.sqrt(1 - cosine**2) * np.roll(axes, 1, axis=0)
    assert collision_rate(layout, axes, turned) == pytest.approx(SIMULATED[64][1], abs=0.015)


@pytest.mark.parametrize("rotation", ["gaussian", "hadamard"])
@pytest.mark.parametrize("angle", [0.2, 1.0, math.pi / 2, 2.5])
def test_hyperplanes_collide_with_chance_one_less_angle_over_pi(angle, rotation):
    layout = uncentred(32, "l2", family="hyperplane", rotation=rotation, projection=NO_PROJECTION)
    chord = 2 * math.sin(angle / 2)
    assert CrossPolytope(1).collision(chord) == pytest.approx(1 - angle / math.pi, abs=0.003)
    assert collision_rate(layout, *pairs_apart(32, chord)) == pytest.approx(
        1 - angle / math.pi, abs=0.008
    )


@pytest.mark.parametrize("s", [0.1, 0.4, 1.5])
@pytest.mark.parametrize("metric", ["l2", "l1"])
def test_stable_hashes_collide_by_their_formulas(metric, s):
    w = 0.8
    if metric == "l2":
        tail = math.sqrt(2 / math.pi) * (s / w) * (math.exp(-(w**2) / (2 * s**2)) - 1)
        expected = math.erf(w / (math.sqrt(2) * s)) + tail
    else:
        expected = 2 / math.pi * math.atan(w / s) - s / (math.pi * w) * math.log(1 + (w / s) ** 2)
    a, b = pairs_apart(32, 1.0)
    b = a + s * (b - a) / np.linalg.norm(b - a, int(metric[1]), axis=1, keepdims=True)
    layout = uncentred(32, metric, 1024, family="p-stable", width=w, projection=NO_PROJECTION)
    assert collision_rate(layout, a, b) == pytest.approx(expected, abs=0.02)
    assert PStable(metric == "l1").collision(PStable.separation(s / w)) == pytest.approx(expected)


def test_stable_exponent_at_three_radii():
    p1, p2 = (PStable(cauchy=False).collision(PStable.separation(r / 3)) for r in (1, 3))
    rho = math.log(p1) / math.log(p2)
    assert rho / (1 - rho) == pytest.approx(0.449, abs=0.002)
    assert p1 / p2 >= 1.99


def test_cross_polytope_exponent_falls_towards_its_limit():
    r, c = 0.5, 2
    families = [CrossPolytope(dim) for dim in (1, 16, 256, 2048)]
    rhos = [math.log(f.collision(r)) / math.log(f.collision(c * r)) for f in families]
    assert rhos == sorted(rhos, reverse=True)
    assert rhos[-1] > (4 - c**2 * r**2) / (c**2 * (4 - r**2))


@pytest.mark.parametrize("data", ["dense", "axes"])
@pytest.mark.parametrize("kind", ["srht", "gaussian", "sparse"])
def test_projections_keep_all_distances_within_the_jl_bound(kind, data):
    count, dim, epsilon = 200, 2000, 0.5
    kept = math.ceil(4 * math.log(count) / (epsilon**2 / 2 - epsilon**3 / 3))
    layout = uncentred(dim, "l2", 1, rotation="gaussian", projection={"kind": kind, "dim": kept})
    x = np.eye(count, dim) if data == "axes" else np.random.default_rng(0).random((count, dim))
    y = np.reshape(layout.encoder.project(x.astype(np.float32)), (count, kept))
    ratios = np.concatenate(
        [((y[:i] - y[i]) ** 2).sum(1) / ((x[:i] - x[i]) ** 2).sum(1) for i in range(1, count)]
    )
    assert np.abs(ratios - 1).max() < epsilon
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.std() < 1.1 * math.sqrt(2 / kept)
