"""Finds in a search's hits the words that it looked for."""

from collections import defaultdict

from ...json_values import loads
from ...runtime.answer_room import admit_answer
from ...runtime.threads import READING
from ...state.points import Include, Points
from ...text.field import TextField
from ...text.highlights import Highlighter, Highlights
from ..lookup import completed
from ..plan import Version
from ..ranking.by_text import ByText
from .tree import Ranking

BYTES_A_MARK = 16  # in an answer


async def highlights(version: Version, ranking: Ranking, points: Points) -> list[Highlights]:
    """`ranking` must have been resolved, and so hold what a fuzzy search corrected."""
    stored = (await completed(version, points, Include(metadata=True))).metadata
    return await version.runtime.threads.on(READING, _marked, ranking, stored or [], points)


def _marked(ranking: Ranking, stored: list[bytes], points: Points) -> list[Highlights]:
    sought: dict[TextField, set[str]] = defaultdict(set)
    for node in (nodes := [ranking]):
        nodes += node.inputs
        if isinstance(node.ranker, ByText):
            for field, query in node.ranker.queries.items():
                sought[field].update(query.weights(field.analyser))
    highlighter, size, found = Highlighter(sought), points.json_bytes, []
    for metadata in stored:
        found.append(marks := highlighter(loads(metadata)))
        admit_answer(size := size + BYTES_A_MARK * sum(map(len, marks.values())), len(stored))
    return found
