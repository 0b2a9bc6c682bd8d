"""Metadata that a record keeps inside one of its fields."""

from .cells import printed_structure
from .table import Fields

# Ours and Pinecone's, and that of Milvus' dynamic fields. These may stand in any record.
COMMON_WRAPPERS = {"metadata", "Metadata", "MetaData", "metaData", "METADATA", "$meta", "$META"}


def flattened(metadata: Fields) -> Fields:
    """A column named "metadata" that holds an object is the metadata, beside any other columns."""
    for name in [name for name in metadata if name in COMMON_WRAPPERS]:
        metadata = unwrapped(metadata, name, merge=False)
    return metadata


def unwrapped(metadata: Fields, name: str, merge: bool) -> Fields:
    """The content of the object under `name`, beside the other fields.

    If one of those has the name of a field inside, the object stays, so that neither is lost.
    With `merge`, only such fields stay in it.
    """
    inner = metadata.get(name)
    inner = {} if inner is None else printed_structure(inner) if isinstance(inner, str) else inner
    if not isinstance(inner, dict):
        return metadata
    others = {key: value for key, value in metadata.items() if key != name}
    if clashes := inner.keys() & others.keys():
        return inner | others | {name: {key: inner[key] for key in clashes}} if merge else metadata
    return others | inner
