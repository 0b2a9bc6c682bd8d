"""The names that ids and vectors go by, and matching a user's name to a column."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from ..table import FileError, quoted_names

# Names are compared by `folded`. Those of a later group count only where no earlier one is there.
ID_NAMES = ({"id", "ids"}, {"pointid", "vectorid", "uuid", "uid", "guid", "pk", "key"})
WORD_NAMES = {"word", "token"}
VECTOR_NAMES = (
    {"vector", "vectors", "embedding", "embeddings", "emb", "embs", "vec", "vecs", "embed"},
    {"values", "features", "train"},
)
_OTHER_NAMES = re.compile(
    "answer|author|body|caption|category|city|comment|content|date|description|doc|document|labels?"
    "|message|metadata|name|passage|query|question|sentence|source|summary|tags?|text|title|token"
    "|topic|type|url|word|.*(embedding|vector)s?"
)
# Under this key an export describes its collection: in Parquet's schema, or in its first line.
DESCRIPTION_KEY = "orthoplex.collection"
FOREIGN_KEY = re.compile(r".*(?:[_ .-][iI][dD]|[a-z]I[dD])")
_PART_OF_VECTOR_NAME = re.compile(r"emb(?!er|l)|vec", re.I)  # but not "member" or "assembly"


def folded(name: str) -> str:
    """A column's name with no case and no punctuation, so that "Point_ID" is "pointid"."""
    return re.sub(r"[\W_]", "", name).casefold()


def is_usual_name(name: str) -> bool:
    return any(folded(name) in names for names in (*ID_NAMES, *VECTOR_NAMES))


def is_heading(name: str) -> bool:
    """Whether a cell is one of the usual names of a column of any kind."""
    is_key = FOREIGN_KEY.fullmatch(name) is not None and len(name.split()) < 3
    return is_key or is_usual_name(name) or bool(_OTHER_NAMES.fullmatch(folded(name)))


def is_vector_name(name: str) -> bool:
    """Whether a name or a path speaks of a vector, as "title_embedding" and "vectors.image" do."""
    return folded(name) in VECTOR_NAMES[1] or _PART_OF_VECTOR_NAME.search(name) is not None


def is_among(name: str, wanted: Iterable[str]) -> bool:
    """Whether `wanted` has this name, whatever its letter case and the space around it."""
    return name.strip().casefold() in {other.strip().casefold() for other in wanted}


def column_named(wanted: str, names: Iterable[str], flag: str, what: str = "columns") -> str:
    """The column that a flag names: as spelt, or else in any letter case."""
    names = list(names)
    matches = [wanted] if wanted in names else [name for name in names if is_among(name, [wanted])]
    if len(matches) != 1:
        raise FileError(f"{flag} {wanted!r} is not one of the {what}: {quoted_names(names)}")
    return matches[0]


def only(names: list[str], role: str, flag: str = "") -> str:
    """The one name that could have a role. Raises FileError, which names the flag, for more."""
    if len(names) > 1:
        verb, flag = ("hold", flag) if flag else ("be", f"--{role}-column")
        raise FileError(f"any of {quoted_names(names)} could {verb} the {role}. Choose with {flag}")
    return names[0]


def mostly(holds: Callable[[Any], bool], values: list[Any]) -> bool:
    """A few bad rows must not change what a column is taken for."""
    values = values[:32]
    return bool(values) and 2 * sum(map(holds, values)) >= len(values)
