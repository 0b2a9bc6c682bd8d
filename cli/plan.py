"""`orthoplex plan`: works out index settings for the (R, c) query. It needs no server."""

import argparse
import json
from dataclasses import asdict

from ..index.lsh.planning import plan
from ..index.lsh.settings import FAMILIES
from . import flags
from .terminal import print_json, print_table, readable_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags that describe the data and the guarantee that is wanted."""
    add = parser.add_argument
    add("-n", "--n", type=flags.whole_number(2), required=True, help="how many points")
    add("--dim", type=flags.whole_number(1), required=True, help="their dimension")
    add("--radius", type=float, required=True, metavar="R", help="a distance, in the metric")
    add("-c", "--c", type=float, default=2, help="an answer may be c times as far (default 2)")
    add("--success", type=float, default=0.99, help="the chance of an answer (default 0.99)")
    add("--metric", choices=("cosine", "l2", "l1"), default="cosine", help="default cosine")
    add("--family", choices=FAMILIES, help="default cross-polytope for cosine, else p-stable")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Prints the settings and the figures behind them, and returns the exit status."""
    found = plan(args.n, args.dim, args.radius, args.c, args.success, args.metric, args.family)
    index = found.settings.as_dict()
    if args.json:
        figures = {name: value for name, value in asdict(found).items() if name != "settings"}
        print_json(figures | {"index": index})
        return 0
    rows = [
        ("p1", f"{found.p1:.4g}", "the chance that one hash collides at R"),
        ("p2", f"{found.p2:.4g}", "the same at cR"),
        ("rho", f"{found.rho:.4g}", "a query's work grows as n^rho"),
        ("k", f"{found.hashes:,}", "hashes in a table"),
        ("L", f"{found.tables:,}", "tables"),
        ("JL dimension", f"{found.projection_dim:,}", f"of {args.dim:,}"),
        ("memory", readable_size(found.memory_bytes), "vectors included"),
    ]
    print_table([], rows)
    print(f"\nindex: {json.dumps(index)}")
    return 0
