"""`orthoplex collections`: lists the collections, or describes one."""

import json
from dataclasses import asdict

from ..client.results import Collection, IndexInfo, Tuned, VectorInfo
from ..client.vectors import described
from .parsing import command, option
from .target import Target, targeted
from .terminal import counted, note, print_json, print_table, readable_size

NONE = "-"  # in place of the dimension and metric of a collection with no unnamed vector


@command
@option("--collection", "name", metavar="NAME", help="describe this one in full")
@targeted
def run(name: str | None, target: Target, as_json: bool) -> None:
    with target.connected() as client:
        if name is not None:
            if target.is_local:  # a read waits for the index, which would else be shown as loading
                client.count(name)
            describe(client.get_collection(name), as_json)
            return
        found = client.list_collections()
    if as_json:
        print_json({"collections": list(map(asdict, found))})
    elif found:
        header = ["name", "points", "dim", "metric", "memory", "index"]
        header += ["named vectors"] * any(each.vectors for each in found)
        print_table(
            header, (_row(each)[: len(header)] for each in found), right="points,dim,memory"
        )
    else:
        note("There are no collections. Load one with: orthoplex ingest FILE --collection NAME")


def describe(collection: Collection, as_json: bool) -> None:
    """Prints one collection and its index in full, as JSON or as a table of facts."""
    if as_json:
        print_json(asdict(collection))
        return
    index = collection.index
    facts = {
        "name": collection.name,
        "points": f"{collection.count:,}",
        "dim": _dim(collection),
        "metric": collection.metric or NONE,
        "dtype": collection.dtype or NONE,
        **({"embed": json.dumps(collection.embed, ensure_ascii=False)} if collection.embed else {}),
        **{f"vector {name!r}": _vector(about) for name, about in collection.vectors.items()},
        **{
            f"text {field!r}": json.dumps(settings, ensure_ascii=False)
            for field, settings in collection.text.items()
        },
        **({"expiry": json.dumps(collection.expiry)} if collection.expiry else {}),
        "version": str(collection.version),
        "index": _state(index),
        "settings": json.dumps(index.settings),
        "memory": readable_size(index.memory_bytes),
        **{
            "tuned" + f" {each.using!r}" * bool(each.using): tuning_summary(each)
            for each in (index.tuned, *(about.tuned for about in collection.vectors.values()))
            if each
        },
    }
    hashed = {
        "segments": f"{index.segments}, with {index.tail:,} points not yet hashed",
        "linked": f"{index.linked or 0:,}"
        + ("" if index.linking is None else f", and linking more ({index.linking:.0%})"),
        "deleted": f"{index.deleted:,}",
        "largest bucket": f"{index.largest_bucket:,}",
        "drift": f"{index.drift:.3f}",
    }
    is_dense = collection.dim or any(v.kind == "dense" for v in collection.vectors.values())
    print_table([], (facts | hashed if is_dense else facts).items())


def tuning_summary(tuned: Tuned) -> str:
    asked = f"for k = {tuned.k} and recall {tuned.target:g}, to {counted(tuned.queries, 'vector')}"
    if tuned.withdrawn:
        return f"{asked}, but withdrawn: {tuned.withdrawn}"
    return f"{asked}: those held out got {tuned.recall:.3f}, {tuned.speedup:.1f} times as fast"


def _row(collection: Collection) -> list[str]:
    sizes = [f"{collection.count:,}", _dim(collection)]
    index = collection.index
    return [
        collection.name,
        *sizes,
        collection.metric or NONE,
        readable_size(index.memory_bytes),
        _state(index),
        ", ".join(collection.vectors),
    ]


def _dim(collection: Collection) -> str:
    return NONE if collection.dim is None else f"{collection.dim:,}"


def _vector(about: VectorInfo) -> str:
    sizes = f"{counted(about.count, 'point')}, {readable_size(about.memory_bytes)}"
    if (filling := about.embedding) and filling.progress is not None:
        sizes += f"; embedding {filling.progress:.0%}"
        sizes += f" (last error: {filling.error})" if filling.error else ""
    return f"{described(about.settings)}; {sizes}"


def _state(index: IndexInfo) -> str:
    progress = "" if index.progress is None else f" {index.progress:.0%}"
    return index.state + progress + (f" (last error: {index.error})" if index.error else "")
