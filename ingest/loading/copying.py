"""What an export says of its collection, and making a collection like it.

Only Qdrant's API tells or sets a payload index, strict mode, its other settings, or its own name
for a vector, so it is asked too.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...client.blocking import BlockingRoutes
from ...client.errors import OrthoplexError
from ...client.exchange import Request
from ...client.results import Collection, VectorInfo
from ...client.routes.requests import named
from ..files.table import Note

TEXT_SETTINGS = ("language", "stopwords", "fold_accents")  # those that `set_text` takes
_DISTANCES = {"cosine": "Cosine", "dot": "Dot", "l2": "Euclid", "l1": "Manhattan"}
_STRICT = "strict_mode_config"
_OF_A_VECTOR = ("hnsw_config", "quantization_config", "on_disk", "memory", "index")

Description = Mapping[str, Any]


def exported(
    client: BlockingRoutes, name: str, defaults: Description
) -> tuple[Collection, dict[str, Any]]:
    """A collection, and the description from which `orthoplex ingest` makes another like it.

    That leaves out each of Qdrant's settings that is as in `defaults`.
    """
    found = client.get_collection(name)
    info = _qdrant(client, "get_collection", found.name)
    params = info["config"]["params"]
    vectors = params["vectors"]
    vectors = {"": vectors} if isinstance(vectors.get("size"), int) else vectors
    # The vector that our API knows by another name, or by none.
    renamed = {name: each for name, each in vectors.items() if name not in found.vectors}
    if not found.vectors_optional:  # through Qdrant's API a point can lack it all the same
        lacking = {"filter": {"must_not": {"has_vector": next(iter(renamed))}}, "exact": False}
        count = _qdrant(client, "count", found.name, lacking)["count"]  # exact all the same
        found = replace(found, vectors_optional=count > 0)
    indexes = {
        field: index.get("params", {"type": index["data_type"]})
        for field, index in info["payload_schema"].items()
    }
    is_usual = found.dim and renamed.keys() == {""}
    config = info["config"] | {
        "params": {k: v for k, v in params.items() if k not in ("vectors", "sparse_vectors")},
        "vectors": _vector_settings(vectors),
        "sparse_vectors": _vector_settings(params.get("sparse_vectors", {})),
    }
    more = {
        "dtype": found.dtype != "float32" and found.dtype,
        "embed": _embed(found),
        "text": found.text,
        "index": found.index.asked,
        "expiry": found.expiry,
        "qdrant_config": {k: v for k, v in config.items() if v and v != defaults.get(k)},
        "qdrant_vector": {} if is_usual else renamed,
        "qdrant_indexes": indexes,
    }
    about = {"dim": found.dim, "metric": found.metric} | {k: v for k, v in more.items() if v}
    if found.vectors_optional:
        about["vectors"] = {
            name: each.settings | ({"embed": _embed(each)} if each.embed else {})
            for name, each in found.vectors.items()
        }
    return found, about


def _vector_settings(vectors: Description) -> dict[str, Description]:
    kept = {name: {k: v[k] for k in _OF_A_VECTOR if k in v} for name, v in vectors.items()}
    return {name: settings for name, settings in kept.items() if settings}


def _embed(vector: Collection | VectorInfo) -> Description | None:
    return vector.embed and vector.embed | {"identity": vector.embedding.identity}


def require_same_models(target: Collection, about: Description) -> None:
    """Refuses a file's vectors where the collection makes its own by another model."""
    own: dict[str, Collection | VectorInfo] = {"": target, **target.vectors}
    for name, stated in {"": about, **about.get("vectors", {})}.items():
        ours, theirs = name in own and _embed(own[name]), stated.get("embed")
        if ours and theirs and theirs.get("identity") not in (None, ours["identity"]):
            models = (f"{each.get('model')} ({each['identity']})" for each in (theirs, ours))
            raise OrthoplexError(
                "the file's vectors are by {}, and the collection's by {}".format(*models)
                + "; two models cannot be mixed"
            )


def create_with_qdrant_name(
    client: BlockingRoutes,
    name: str,
    about: Description,
    metric: str | None,
    dtype: str | None,
    index: Description | None,
) -> Collection:
    """Makes a collection with the one vector that Qdrant's API has a name of its own for."""
    vector, params = next(iter(about["qdrant_vector"].items()))
    params = params | ({"distance": _DISTANCES[metric]} if metric else {})
    is_stated = "dtype" in about or params.get("datatype") == "float16"
    if dtype and (dtype != "float32" or is_stated):
        params["datatype"] = dtype  # an earlier release's `float16` held any float32
    _qdrant(client, "create_collection", name, {"vectors": {vector: params} if vector else params})
    if about.get("vectors") == {}:  # a point may lack a vector once there has been a named one
        client.add_vector(name, f"{vector}_", kind="sparse")
        client.drop_vector(name, f"{vector}_")
    return client.rebuild(name, index=index, wait=True) if index else client.get_collection(name)


def configure_new(client: BlockingRoutes, name: str, about: Description, note: Note) -> None:
    """Gives a collection that the load has just made a file's expiry, and Qdrant's settings.

    Strict mode could refuse the load itself, so it stays off until `enable_strict_mode`.
    """
    config = {**about.get("qdrant_config", {})}
    config.pop("wal_config", None)  # Qdrant's API cannot change it
    if config.get(_STRICT, {}).get("enabled"):
        config[_STRICT] = config[_STRICT] | {"enabled": False}
    if config:
        _qdrant(client, "update_collection", name, config)
    if expiry := about.get("expiry"):
        client.set_expiry(name, **expiry)
        note(
            f"Its points expire by {expiry['field']!r}, as the file says. "
            "To keep those that are due, load the file into a collection that you have created"
        )


def enable_strict_mode(
    client: BlockingRoutes, name: str, about: Description, may_be_new: bool, note: Note
) -> None:
    """Finishes what `configure_new` began, in this run or in one that this has resumed."""
    if (stated := about.get("qdrant_config", {}).get(_STRICT, {})).get("enabled"):
        own = _qdrant(client, "get_collection", name)["config"].get(_STRICT)
        if may_be_new and own == stated | {"enabled": False}:
            _qdrant(client, "update_collection", name, {_STRICT: {"enabled": True}})
        elif own != stated:
            note(f"{name!r} existed, and does not get the file's strict mode")


def apply_settings(
    client: BlockingRoutes, target: Collection, about: Description, note: Note
) -> Collection:
    """Gives an empty collection the text settings and payload indexes that a file describes."""
    stated, indexes = about.get("text", {}), {} if target.count else about.get("qdrant_indexes", {})
    own = target.text
    for field, params in indexes.items():
        body = {"field_name": field, "field_schema": params}
        _qdrant(client, "create_payload_index", target.name, body)
    target = client.get_collection(target.name) if indexes else target
    for field in {**{field: {} for field in target.text if field not in own}, **stated}:
        if (settings := stated.get(field, {})) == target.text.get(field, {}):
            continue
        if target.count:
            note(f"{target.name!r} has points, and keeps its own text settings for {field!r}")
            continue
        if others := sorted(settings.keys() - set(TEXT_SETTINGS)):
            note(f"{field!r} does not get {', '.join(others)}, which only Qdrant's API sets")
        known = {name: settings[name] for name in settings if name in TEXT_SETTINGS}
        target = client.set_text(target.name, field, **known)
    return target


def _qdrant(client: BlockingRoutes, operation: str, name: str, body: Any = None) -> Any:
    request = Request(f"qdrant.{operation}", named(name), body)
    return client._run(client._exchange.call(request))["result"]
