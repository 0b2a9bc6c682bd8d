"""Ranks the hits of another search by a cross-encoder, which reads each beside the query."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...models.model import Model, failure
from ...runtime.threads import MODELLING
from ...state.embeds import texts_in
from ...state.points import Include, Points
from ..lookup import Get
from ..plan import Version
from .hits import Hits
from .ranker import QueryOptions, Ranker


@dataclass(slots=True)
class ByModel(Ranker):
    """A point with no text in the field comes after all that have some."""

    combines = True
    is_slow = True

    model: Model
    query: str
    path: str  # the field, as a filter names it
    cut: set[str]  # it adds the texts that the model reads only in part
    _scores: dict[str, float] = field(default_factory=dict)  # by text, for later rounds and tries

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        points = await Get(inputs[0].points.ids, Include(metadata=True)).answer(version)
        scores = await version.runtime.threads.on(MODELLING, self._scored, points)
        return Hits.of_scores(scores, options.k, inputs[0].effort)

    def _scored(self, points: Points) -> dict[str, float]:
        texts, known = texts_in(points.metadata or (), self.path), self._scores
        if new := [text for text in dict.fromkeys(texts) if text and text not in known]:
            for text, score in zip(new, self.model.scores(self.query, new), strict=True):
                if not math.isfinite(score.value):
                    raise failure(self.model.name, "gave a score that is no number")
                known[text] = score.value
                self.cut.update([text] * score.is_cut)
        last = min(known.values(), default=1.0) - 1
        return {id: known.get(text or "", last) for id, text in zip(points.ids, texts, strict=True)}
