"""`orthoplex plan`: works out index settings for the (R, c) query. It needs no server."""

import json
from dataclasses import asdict
from typing import Any

import click

from ..index.lsh.planning import plan
from ..index.lsh.settings import FAMILIES
from . import flags
from .flags import Whole
from .parsing import command, option
from .terminal import print_json, print_table, readable_size


@command
@option("-n", "--n", type=Whole(2), required=True, metavar="N", help="how many points")
@option("--dim", type=Whole(1), required=True, metavar="N", help="their dimension")
@option("--radius", type=float, required=True, metavar="R", help="a distance, in the metric")
@option("-c", "--c", default=2.0, help="an answer may be c times as far")
@option("--success", default=0.99, help="the chance of an answer")
@option("--metric", type=click.Choice(["cosine", "l2", "l1"]), default="cosine")
@option("--family", type=click.Choice(FAMILIES), help="cross-polytope for cosine, else p-stable")
@flags.as_json
def run(n: int, dim: int, radius: float, c: float, as_json: bool, **choices: Any) -> None:
    found = plan(n, dim, radius, c, **choices)
    index = found.settings.as_dict()
    if as_json:
        figures = {name: value for name, value in asdict(found).items() if name != "settings"}
        print_json(figures | {"index": index})
        return
    rows = [
        ("p1", f"{found.p1:.4g}", "the chance that one hash collides at R"),
        ("p2", f"{found.p2:.4g}", "the same at cR"),
        ("rho", f"{found.rho:.4g}", "a query's work grows as n^rho"),
        ("k", f"{found.hashes:,}", "hashes in a table"),
        ("L", f"{found.tables:,}", "tables"),
        ("JL dimension", f"{found.projection_dim:,}", f"of {dim:,}"),
        ("memory", readable_size(found.memory_bytes), "vectors included"),
    ]
    print_table([], rows)
    print(f"\nindex: {json.dumps(index)}")
