"""The settings of an index: their ranges, which combinations make sense, and their defaults."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from ..memory import machine_bytes
from ..vectors.space import METRICS, padded
from ..vectors.store import row_bytes

FAMILIES = ("cross-polytope", "hyperplane", "p-stable")
ROTATIONS = ("hadamard", "gaussian", "discrete")
PROJECTIONS = ("srht", "gaussian", "sparse", "none")  # as in native/lsh/projection.hpp

MAX_DIM = 16_384
RANGES = {  # of the settings that are whole numbers, with both ends allowed
    "tables": (1, 4096),
    "hashes": (1, 64),
    "polytope_dim": (1, 2048),
    "links": (0, 128),
    "seed": (0, 2**63 - 1),
    "projection.dim": (4, MAX_DIM),
}
FEWEST_LINKS = 8  # a row's four nearest always get one, and a walk needs some that lead farther
MOST_COORDINATES = 1 << 23  # tables × hashes × polytope_dim; a query's scratch is 18 bytes each


class SettingsError(ValueError):
    """A setting is out of range, conflicts with another, or needs more memory than there is."""


def check_integer(name: str, value: object, low: int, high: int) -> int:
    """Returns `value` if it is a whole number from `low` to `high`, or raises SettingsError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SettingsError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True)
class ResolvedSettings:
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
    directory_bits: int  # a table has 2^this buckets

    def memory_bytes(self, count: int, dtype: str = "float32") -> int:
        """An estimate of the memory that an index of `count` points takes, vectors included."""
        point = row_bytes(self.dim, dtype) + 4 * self.tables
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
    links: int | None = None

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """Reads the keys of the API's `index` object, and checks each on its own."""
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
            if name == "links" and value:
                value = check_integer("links, if not 0,", value, FEWEST_LINKS, RANGES[name][1])
            elif name in RANGES:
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
        """The settings that are not None, as the keywords that `of` takes."""
        fields = asdict(self)
        projection = {"kind": fields.pop("projection"), "dim": fields.pop("projection_dim")}
        fields["projection"] = {k: v for k, v in projection.items() if v is not None} or None
        return {name: value for name, value in fields.items() if value is not None}

    def check(self, dim: int, metric: str, count: int, dtype: str = "float32") -> None:
        """Refuses what makes no sense for such data, or could not fit in memory."""
        check_integer("dim", dim, 1, MAX_DIM)
        _check_choice("metric", metric, METRICS)
        resolved = self.resolve(dim, metric, count)
        if reason := self._conflict(resolved):
            raise SettingsError(reason)
        needed, machine = resolved.memory_bytes(count, dtype), machine_bytes()
        if needed > machine:
            raise SettingsError(
                f"these settings need {needed / 2**30:,.1f} GiB of memory for {count:,} points, "
                f"and this machine has {machine / 2**30:,.1f} GiB"
            )

    def _conflict(self, resolved: ResolvedSettings) -> str | None:
        stable = resolved.family == "p-stable"
        if resolved.metric == "l1" and not stable:
            return f"family {resolved.family} hashes angles, which say nothing of l1; use p-stable"
        if resolved.metric == "l1" and resolved.projection != "none":
            return f"projection {resolved.projection} keeps l2 distances, not l1; use none"
        if stable and resolved.metric == "dot":
            return "family p-stable hashes distances, and dot is not one; use cross-polytope"
        if stable and resolved.rotation == "hadamard":
            return "family p-stable needs independent entries; use rotation gaussian or discrete"
        if self.width is not None and not stable:
            return f"width belongs to family p-stable, not {resolved.family}"
        if self.polytope_dim not in (None, resolved.polytope_dim):
            return f"polytope_dim belongs to family cross-polytope, not {resolved.family}"
        if resolved.rotation == "hadamard" and resolved.polytope_dim.bit_count() != 1:
            return (
                f"rotation hadamard needs a power of two as polytope_dim, not {self.polytope_dim}"
            )
        if self.projection_dim not in (None, resolved.projection_dim):
            return f"projection none keeps all {resolved.dim} dimensions, so it takes no other dim"
        if resolved.projection == "srht" and resolved.projection_dim > padded(resolved.dim):
            return f"projection srht keeps at most {padded(resolved.dim)} dimensions of this data"
        if resolved.tables * resolved.hashes * resolved.polytope_dim > MOST_COORDINATES:
            return (
                f"tables × hashes × polytope_dim may be at most {MOST_COORDINATES:,}, "
                "or hashing a single query would take too much memory"
            )
        return None

    def links_for(self, resolved: ResolvedSettings) -> int:
        """How many links a row gets. More than the default are no faster, on any set tried."""
        if resolved.family == "p-stable":  # its tables find too little to audit a walk cheaply
            return 0
        if self.links is not None:
            return self.links
        # Against 24 links beside 40 tables, 32 beside 32 were 3 to 8% slower. 16 beside 48 were
        # 10% faster at recall 0.95, but 20% slower at 0.99.
        return 0 if resolved.rotation != "hadamard" else 24 if resolved.dim >= 128 else 12

    def tables_beside_links(self, resolved: ResolvedSettings) -> int:
        """How many tables are kept once there are links. Those that were asked for all are.

        A link takes as much memory as a table, so each takes the place of one, up to half of them.
        """
        usual = self.resolve(resolved.dim, resolved.metric, 0).tables
        if self.tables or resolved.rotation != "hadamard":
            return usual
        return max(usual - self.links_for(resolved), usual // 2)

    def resolve(self, dim: int, metric: str, count: int) -> ResolvedSettings:
        """Fills in what was left out, to suit `count` points of such data."""
        # On the benchmarks' sets none of these is faster than the defaults below: 48 or 96 tables,
        # 3 or 4 hashes, a polytope_dim of 128, or a projection to 256 dimensions.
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
        return ResolvedSettings(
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
