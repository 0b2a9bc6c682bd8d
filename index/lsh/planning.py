"""Classic LSH settings for the (R, c) near-neighbour problem, which `orthoplex plan` prints.

With p1 and p2 one hash's collision chances at R and cR: ρ = ln p1 / ln p2, k = ⌈ln n / ln(1/p2)⌉
hashes leave about one far point a bucket, and L = ⌈ln(1 / (1 − success)) / p1^k⌉ tables find a
near one.
"""

import math
from dataclasses import dataclass

from .families import CrossPolytope, PStable
from .settings import RANGES, Settings, SettingsError, check_integer

POLYTOPE_DIMS = (8, 16, 32, 64, 128, 256)  # each is tried; the fast rotation takes powers of two
WIDTHS = (1, 1.5, 2, 3, 4, 6)  # in radii; ρ barely moves past 4


@dataclass(frozen=True)
class TextbookSettings:
    """The settings for one (R, c) problem, and the figures that they follow from."""

    p1: float
    p2: float
    rho: float  # a query's work grows as n^ρ
    hashes: int
    tables: int
    projection_dim: int
    memory_bytes: int
    settings: Settings


def jl_dim(n: int, ratio: float) -> int:
    """Enough dimensions that no two of n points, `ratio` times further apart, come out nearer.

    The bound is Dasgupta and Gupta's, for squared distances that change by a factor of 1 ± ε.
    """
    epsilon = 1 - 2 / (ratio * ratio + 1)
    return math.ceil(4 * math.log(n) / (epsilon**2 / 2 - epsilon**3 / 3))


def plan(
    n: int,
    dim: int,
    radius: float,
    c: float,
    success: float,
    metric: str = "cosine",
    family: str | None = None,
) -> TextbookSettings:
    """The settings with the fewest tables. `radius` is a distance of the metric, as in `near`.

    Under l2, the families that hash angles are planned for vectors of unit length.
    """
    check_integer("n", n, 2, 2**32 - 1)
    if not (1e-30 <= radius <= 1e29 and 1 < c <= 1e6 and 0 < success < 1):
        raise ValueError("a plan needs a radius above 0, c above 1 and success between 0 and 1")
    if metric == "dot":
        raise ValueError("a radius needs a true distance, and dot is not one")
    family = family or ("cross-polytope" if metric == "cosine" else "p-stable")
    Settings.of(family=family).check(dim, metric, 0)
    near, far = (math.sqrt(2 * r) if metric == "cosine" else r for r in (radius, c * radius))

    def sized(p1: float, p2: float) -> tuple[float, int]:
        hashes = math.ceil(math.log(n) / -math.log(min(max(p2, 1e-300), 1 - 1e-12)))
        return -math.log1p(-success) / max(p1**hashes, 1e-300), hashes

    options: list[tuple[float, float, dict[str, float]]]
    if family == "p-stable":
        stable = PStable(cauchy=metric == "l1")
        options = []
        for width in (near * times for times in WIDTHS):
            p1, p2 = (stable.collision(stable.separation(r / width)) for r in (near, far))
            options.append((p1, p2, {"width": width}))
    elif far >= 2:
        raise ValueError(f"c × radius is {c * radius:g}, and no two directions are that far apart")
    else:
        options = [
            (each.collision(near), each.collision(far), {"polytope_dim": each.dim})
            for each in map(CrossPolytope, POLYTOPE_DIMS if family == "cross-polytope" else (1,))
        ]
    p1, p2, extra = min(options, key=lambda option: sized(*option[:2]))
    needed, hashes = sized(p1, p2)
    tables = math.ceil(needed)
    if tables > RANGES["tables"][1] or hashes > RANGES["hashes"][1]:
        raise SettingsError(
            f"this needs {needed:.3g} tables of {hashes:,} hashes, more than an index can have. "
            "Raise c, or keep the default settings: `near` probes them until it has its success."
        )

    kept = dim if metric == "l1" else min(dim, max(jl_dim(n, far / near), 16))
    projection = {"kind": "srht", "dim": kept} if kept < dim else {"kind": "none"}
    settings = Settings.of(
        family=family, tables=tables, hashes=hashes, projection=projection, **extra
    )
    settings.check(dim, metric, 0)
    memory = settings.resolve(dim, metric, n).memory_bytes(n)
    rho = math.log(p1) / math.log(max(p2, 1e-300))
    return TextbookSettings(p1, p2, rho, hashes, tables, kept, memory, settings)
