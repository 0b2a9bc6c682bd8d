"""The records of other systems: where each keeps the id, and what it wraps around the metadata.

A layout is recognised by its keys, so it is found in JSON, Parquet and CSV alike.
"""

from dataclasses import dataclass

from ..table import Fields


@dataclass(frozen=True)
class Layout:
    """One system's record. The names in a field are parted by spaces."""

    system: str = ""
    required: str = ""  # the keys by which it is known
    optional: str | None = None  # all others that it can have; None if they are the user's
    id: str | None = None
    wrappers: str = ""  # objects whose content is the metadata
    bookkeeping: str = ""  # about the request or the storage, and so left out
    dtype: str | None = None  # of a vector in base64

    def fits(self, keys: set[str], inner: set[str]) -> bool:
        """Whether records with these keys, and these paths one level down, are this system's."""
        known = f"{self.required} {self.optional} {self.wrappers} {self.bookkeeping}".split()
        return keys | inner >= set(self.required.split()) and (
            self.optional is None or keys <= set(known)
        )


_HIT = """_index _type _score _version _seq_no _primary_term _routing _ignored _shard _node _rank
    _explanation _op_type found sort highlight matched_queries"""
_WEAVIATE = "class creationTimeUnix lastUpdateTimeUnix vectorWeights additional deprecations"
_WEAVIATE_OWN = "vector vectors tenant"
_CLIENT = "collection metadata references"  # of Weaviate's, for Python
_SCORED = "version score order_value"
_LAYOUTS = [
    Layout("Elasticsearch", "_source", None, "_id", "_source fields", _HIT, "float32be"),
    Layout("Elasticsearch", "_index _id fields", None, "_id", "fields", _HIT, "float32be"),
    Layout("OpenAI", "custom_id response.body", None, "custom_id", "", "id response error"),
    Layout("Qdrant", "id payload", "vector vectors shard_key", "id", "payload", _SCORED),
    Layout("Qdrant", "result status time", "", "result.id", "result payload", "status time usage"),
    Layout("Pinecone", "id values metadata", "sparseValues sparse_values", "id", "", "score"),
    Layout("Weaviate", "_additional.vector", None, "_additional.id", "", "_additional"),
    Layout("Weaviate", "_additional.vectors", None, "_additional.id", "", "_additional"),
    Layout("Weaviate", "class properties", f"id {_WEAVIATE_OWN}", "id", "properties", _WEAVIATE),
    Layout("Weaviate", "id properties", _WEAVIATE_OWN, "id", "properties", _WEAVIATE),
    Layout("Weaviate", "uuid properties", _WEAVIATE_OWN, "uuid", "properties", _WEAVIATE),
    Layout("Weaviate", "uuid properties references", _WEAVIATE_OWN, "uuid", "properties", _CLIENT),
    Layout("Milvus", "distance entity", None, None, "entity", "distance"),
]
_ENTERED = ("response", "_additional")  # the objects whose keys tell a layout


def layout_of(sample: list[Fields]) -> Layout:
    """The system that wrote these records. If none is known, a layout that changes nothing."""
    keys = set[str]().union(*sample)
    objects = ((key, row[key]) for row in sample for key in _ENTERED if type(row.get(key)) is dict)
    inner = {f"{key}.{name}" for key, value in objects for name in value}
    return next((layout for layout in _LAYOUTS if layout.fits(keys, inner)), Layout())
