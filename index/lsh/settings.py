"""The settings of an index: their ranges, which combinations make sense, and their defaults."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from ..memory import machine_bytes

METRICS = ("cosine", "l2", "dot", "l1")
FAMILIES = ("cross-polytope", "hyperplane", "p-stable")
ROTATIONS = ("hadamard", "gaussian", "discrete")
PROJECTIONS = ("srht", "gaussian", "sparse", "none")

MAX_DIM = 16_384
RANGES = {
    "tables": (1, 4096),
    "hashes": (1, 64),
    "polytope_dim": (1, 2048),
    "seed": (0, 2**63 - 1),
    "projection.dim": (4, MAX_DIM),
}
MOST_COORDINATES = 1 << 23  # tables × hashes × polytope_dim; a query's scratch is 18 bytes each
LEAST_PADDED = 512  # a sketch takes 448 rotated coordinates, however few the data has


class SettingsError(ValueError):
    pass


def check_integer(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SettingsError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def padded(dim: int) -> int:
    """The size at which vectors of `dim` values are rotated."""
    return max(LEAST_PADDED, 1 << (dim - 1).bit_length())


@dataclass(frozen=True)
class Shape:
    """Settings with nothing left out, and the data that they are for."""

    dim: int
    metric: str
    tables: int
    hashes: int
    polytope_dim: int  # 1 for the families that have no polytope
    family: str
    rotation: str
    projection: str
    projection_dim: int
    seed: int
    directory_bits: int

    def memory_bytes(self, count: int) -> int:
        point = 5 * self.dim + 12 + 64 + 4 * self.tables
        coordinates = self.tables * self.hashes * self.polytope_dim
        fixed = 4 * (self.tables << self.directory_bits) + 18 * coordinates
        if self.rotation != "hadamard":
            fixed += 4 * coordinates * self.projection_dim
        if self.projection == "gaussian":
            fixed += 4 * self.dim * self.projection_dim
        return count * point + fixed


@dataclass(frozen=True)
class Settings:
    """What the user asked for. None is left to be chosen from the data's size and dimension."""

    tables: int | None = None
    hashes: int | None = None
    polytope_dim: int | None = None
    family: str | None = None
    rotation: str | None = None
    projection: str | None = None
    projection_dim: int | None = None
    width: float | None = None
    seed: int | None = None

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """From the keys of the API's `index` object."""
        projection = given.pop("projection", None) or {}
        if isinstance(projection, str):
            projection = {"kind": projection}
        if not isinstance(projection, Mapping):
            raise SettingsError(f"projection must be {{kind, dim}}, not {projection!r}")
        given |= {f"projection.{key}": value for key, value in projection.items()}
        choices = {"family": FAMILIES, "rotation": ROTATIONS, "projection.kind": PROJECTIONS}
        fields = {}
        for name, value in given.items():
            if name not in (*RANGES, *choices, "width"):
                raise SettingsError(f"{name!r} is not an index setting")
            if value is None:
                continue
            if name in RANGES:
                value = check_integer(name, value, *RANGES[name])
            elif name in choices:
                _check_choice(name, value, choices[name])
            elif isinstance(value, Real) and not (value < 1e-30) and value <= 1e30:
                value = float(value)
            else:
                raise SettingsError(f"width must be a number from 1e-30 to 1e30, not {value!r}")
            fields[name.removesuffix(".kind").replace(".", "_")] = value
        return cls(**fields)

    def as_dict(self) -> dict[str, Any]:
        """What `of` takes."""
        fields = asdict(self)
        projection = {"kind": fields.pop("projection"), "dim": fields.pop("projection_dim")}
        fields["projection"] = {k: v for k, v in projection.items() if v is not None} or None
        return {name: value for name, value in fields.items() if value is not None}

    def check(self, dim: int, metric: str, count: int) -> None:
        """Refuses what makes no sense for such data, or could not fit in memory."""
        check_integer("dim", dim, 1, MAX_DIM)
        _check_choice("metric", metric, METRICS)
        shape = self.shape(dim, metric, count)
        if reason := self._conflict(shape):
            raise SettingsError(reason)
        needed, machine = shape.memory_bytes(count), machine_bytes()
        if needed > machine:
            raise SettingsError(
                f"these settings need {needed / 2**30:,.1f} GiB of memory for {count:,} points, "
                f"and this machine has {machine / 2**30:,.1f} GiB"
            )

    def _conflict(self, shape: Shape) -> str | None:
        stable = shape.family == "p-stable"
        if shape.metric == "l1" and not stable:
            return f"family {shape.family} hashes angles, which say nothing of l1; use p-stable"
        if shape.metric == "l1" and shape.projection != "none":
            return f"projection {shape.projection} keeps l2 distances, not l1; use none"
        if stable and shape.metric == "dot":
            return "family p-stable hashes distances, and dot is not one; use cross-polytope"
        if stable and shape.rotation == "hadamard":
            return "family p-stable needs independent entries; use rotation gaussian or discrete"
        if self.width is not None and not stable:
            return f"width belongs to family p-stable, not {shape.family}"
        if self.polytope_dim not in (None, shape.polytope_dim):
            return f"polytope_dim belongs to family cross-polytope, not {shape.family}"
        if shape.rotation == "hadamard" and shape.polytope_dim.bit_count() != 1:
            return (
                f"rotation hadamard needs a power of two as polytope_dim, not {self.polytope_dim}"
            )
        if self.projection_dim not in (None, shape.projection_dim):
            return f"projection none keeps all {shape.dim} dimensions, so it takes no other dim"
        if shape.projection == "srht" and shape.projection_dim > padded(shape.dim):
            return f"projection srht keeps at most {padded(shape.dim)} dimensions of this data"
        if shape.tables * shape.hashes * shape.polytope_dim > MOST_COORDINATES:
            return (
                f"tables × hashes × polytope_dim may be at most {MOST_COORDINATES:,}, "
                "or hashing a single query would take too much memory"
            )
        return None

    def shape(self, dim: int, metric: str, count: int) -> Shape:
        family = self.family or ("p-stable" if metric == "l1" else "cross-polytope")
        rotation = self.rotation or ("gaussian" if family == "p-stable" else "hadamard")
        projection = self.projection or ("none" if metric == "l1" else "srht")
        fast = rotation == "hadamard"
        if projection == "none":
            projection_dim = dim
        else:  # a dense matrix pays for every dimension that is kept
            projection_dim = 512 if fast and projection == "srht" else 256 if fast else 128

        key_bits = max(8.0, math.log2(max(count, 1) / 4))  # about four points a bucket
        polytope_dim = 1
        if family == "cross-polytope":
            cell_bits = min(max(round(key_bits / (self.hashes or 2)), 3), 10 if fast else 6)
            polytope_dim = self.polytope_dim or 1 << cell_bits - 1
        cell_count = 2 * polytope_dim
        hashes = self.hashes or max(1, round(key_bits / math.log2(cell_count)))
        tables = self.tables or (64 if fast and dim >= 128 else 32 if fast else 16)

        directory_bits = max(10, count.bit_length())
        if family != "p-stable":
            directory_bits = min(directory_bits, (cell_count**hashes - 1).bit_length())
        return Shape(
            dim=dim,
            metric=metric,
            tables=tables,
            hashes=hashes,
            polytope_dim=polytope_dim,
            family=family,
            rotation=rotation,
            projection=projection,
            projection_dim=projection_dim
            if projection == "none"
            else self.projection_dim or projection_dim,
            seed=self.seed or 0,
            directory_bits=min(directory_bits, 31 - tables.bit_length()),  # a probe is 32 bits
        )
