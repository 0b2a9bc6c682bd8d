"""Text indexes as plain arrays and JSON, and back. Whoever stores them adds a checksum."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import NDArray

from ...index.sparse.words import WordIndex
from ..arrays.text_list import TextList
from ..filters.paths import path_from_json, path_to_json
from .analysis import Analyser
from .field import TextField, TextIndex


def dump_fields(
    indexes: Iterable[tuple[TextIndex, int]], size: int
) -> tuple[dict[str, NDArray[Any]], Any]:
    """The arrays of the first `size` rows of each index, and JSON with the rest."""
    arrays: dict[str, NDArray[Any]] = {}
    facts = []
    for number, (index, idle) in enumerate(indexes):
        path, analyser = index.field
        arrays |= {f"{number}_{name}": array for name, array in index.words.to_arrays(size).items()}
        facts.append(
            {
                "path": path_to_json(path),
                "settings": analyser.settings,
                "by": analyser.fingerprint(),
            }
            | {"held": index.held, "has_lists": index.has_lists, "idle": idle}
        )
    return arrays, facts


def restore_fields(
    arrays: Mapping[str, NDArray[Any]], facts: Any, metadata: TextList
) -> list[tuple[TextIndex, int]]:
    """What `dump_fields` was given. Raises ValueError, also for an index of too many rows."""
    indexes = []
    try:
        for number, fact in enumerate(facts):
            field = TextField(path_from_json(fact["path"]), Analyser.of(fact["settings"]))
            if fact["by"] != field.analyser.fingerprint():
                raise ValueError("they were made by another version of the analyser")
            if not isinstance(field.path[0], str):
                raise ValueError("a path does not begin with a name")
            prefix = f"{number}_"
            own = {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
            index = TextIndex(field, metadata, WordIndex.from_arrays(own))
            index.held, index.has_lists = fact["held"], fact["has_lists"]
            indexes.append((index, fact["idle"]))
            if index.covered > len(metadata):
                raise ValueError("an index has more rows than the collection")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"the saved text indexes cannot be used: {error}") from error
    return indexes
