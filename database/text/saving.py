"""Text indexes as plain arrays and JSON, and back. Whoever stores them adds a checksum."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from ...index.sparse.words import WordIndex
from ..filters.paths import path_from_json, path_to_json
from .analysis import Analyser
from .field import TextField


def dump_fields(
    indexes: Mapping[TextField, WordIndex], size: int
) -> tuple[dict[str, NDArray[Any]], Any]:
    """The arrays of the first `size` rows of each index, and JSON that says whose they are."""
    arrays: dict[str, NDArray[Any]] = {}
    facts = []
    for number, ((path, analyser), words) in enumerate(indexes.items()):
        arrays |= {f"{number}_{name}": array for name, array in words.to_arrays(size).items()}
        steps = path_to_json(path)
        facts.append({"path": steps, "settings": analyser.settings, "by": analyser.fingerprint()})
    return arrays, facts


def restore_fields(
    arrays: Mapping[str, NDArray[Any]], facts: Any, size: int
) -> dict[TextField, WordIndex]:
    """What `dump_fields` was given. Raises ValueError, also for an index of over `size` rows."""
    indexes = {}
    try:
        for number, fact in enumerate(facts):
            field = TextField(path_from_json(fact["path"]), Analyser.of(fact["settings"]))
            if fact["by"] != field.analyser.fingerprint():
                raise ValueError("they were made by another version of the analyser")
            if not isinstance(field.path[0], str):
                raise ValueError("a path does not begin with a name")
            prefix = f"{number}_"
            own = {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
            indexes[field] = WordIndex.from_arrays(own)
            if indexes[field].postings.rows > size:
                raise ValueError("an index has more rows than the collection")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"the saved text indexes cannot be used: {error}") from error
    return indexes
