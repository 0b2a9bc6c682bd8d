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

    def fits(self, keys: set[str]) -> bool:
        """Whether records with these keys are this system's."""
        known = f"{self.required} {self.optional} {self.wrappers} {self.bookkeeping}".split()
        return keys >= set(self.required.split()) and (self.optional is None or keys <= set(known))


_HIT = """_index _type _score _version _seq_no _primary_term _routing _ignored _shard _node _rank
    _explanation _op_type found sort highlight matched_queries"""
_WEAVIATE = "class collection creationTimeUnix lastUpdateTimeUnix vectorWeights additional"
_LAYOUTS = [
    Layout("Elasticsearch", "_source", None, "_id", "_source fields", _HIT, "float32be"),
    Layout("Elasticsearch", "_index _id fields", None, "_id", "fields", _HIT, "float32be"),
    Layout("OpenAI", "custom_id response", None, "custom_id", "", "id response error"),
    Layout(
        "Qdrant",
        "id payload",
        "vector vectors shard_key",
        "id",
        "payload",
        "version score order_value",
    ),
    Layout("Qdrant", "id version score vector", "shard_key", "id", "", "version score order_value"),
    Layout("Qdrant", "result status time", "", "result.id", "result payload", "status time usage"),
    Layout("Pinecone", "id values metadata", "sparseValues sparse_values", "id", "", "score"),
    Layout("Weaviate", "_additional", None, "_additional.id", "", "_additional"),
    Layout(
        "Weaviate",
        "properties",
        "id vector vectors tenant",
        "id",
        "properties",
        f"{_WEAVIATE} deprecations",
    ),
    Layout(
        "Weaviate",
        "uuid properties",
        "vector vectors",
        "uuid",
        "properties",
        f"{_WEAVIATE} metadata references",
    ),
    Layout("Milvus", "distance entity", None, None, "entity", "distance"),
]
_PLAIN = Layout()


def layout_of(sample: list[Fields]) -> Layout:
    """The system that wrote these records. That of any other records changes nothing."""
    keys = {key for fields in sample for key in fields}
    return next((layout for layout in _LAYOUTS if layout.fits(keys)), _PLAIN)
