"""`orthoplex collections`: lists a server's collections, or describes one."""

import argparse
import json
from dataclasses import asdict

from ..results import Collection, IndexInfo
from . import flags
from .terminal import note, print_json, print_table, readable_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's flags. Without --collection it lists them all."""
    parser.add_argument("--collection", metavar="NAME", help="describe this one in full")
    flags.add_server(parser)


def run(args: argparse.Namespace) -> int:
    """Prints the list or the description, and returns the exit status."""
    with flags.connected(args) as client:
        if args.collection is not None:
            describe(client.get_collection(args.collection), args.json)
            return 0
        found = client.list_collections()
    if args.json:
        print_json({"collections": list(map(asdict, found))})
    elif found:
        header = ["name", "points", "dim", "metric", "memory", "index"]
        print_table(header, map(_row, found), right="points,dim,memory")
    else:
        note("There are no collections. Load one with: orthoplex ingest FILE --collection NAME")
    return 0


def describe(collection: Collection, as_json: bool) -> None:
    """Prints one collection and its index in full, as JSON or as a table of facts."""
    if as_json:
        print_json(asdict(collection))
        return
    index = collection.index
    facts = {
        "name": collection.name,
        "points": f"{collection.count:,}",
        "dim": f"{collection.dim:,}",
        "metric": collection.metric,
        "version": str(collection.version),
        "index": _state(index),
        "settings": json.dumps(index.settings),
        "memory": readable_size(index.memory_bytes),
        "segments": f"{index.segments}, with {index.tail:,} points not yet hashed",
        "linked": f"{index.linked or 0:,}"
        + ("" if index.linking is None else f", and linking more ({index.linking:.0%})"),
        "deleted": f"{index.deleted:,}",
        "largest bucket": f"{index.largest_bucket:,}",
        "drift": f"{index.drift:.3f}",
    }
    print_table([], facts.items())


def _row(collection: Collection) -> list[str]:
    sizes = [f"{collection.count:,}", f"{collection.dim:,}"]
    index = collection.index
    return [
        collection.name,
        *sizes,
        collection.metric,
        readable_size(index.memory_bytes),
        _state(index),
    ]


def _state(index: IndexInfo) -> str:
    progress = "" if index.progress is None else f" {index.progress:.0%}"
    return index.state + progress + (f" (last error: {index.error})" if index.error else "")
