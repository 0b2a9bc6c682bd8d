"""A `Document` whose model is `Qdrant/bm25`, and its options."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from ...database.json_values import dumps, loads
from ...database.requests.body import refusal
from ...database.state.vectors.spaces import SparseValue
from ...database.text.analysis import KEPT_RULES, Analyser
from ...database.text.languages import OTHER_NAMES
from ...database.text.qdrant_bm25 import STEMMED, Bm25Model
from ...database.text.settings import index_settings
from ...index.sparse.bm25 import K1, B
from .text_params import Bm25, TextParams

NAMES = ("qdrant/bm25", "bm25")  # in any letter case
AVERAGE_LENGTH = 256  # terms in a text, unless the options say


class Bm25Options(TextParams, Bm25):
    avg_len: float | None = Field(None, gt=0)
    language: str | None = None  # gives the stop words and the stemmer, unless they are given

    def analyser(self) -> Analyser:
        """Raises ValueError."""
        language, implied = self.language or "english", dict[str, Any]()
        if language != "none":
            implied["stopwords"] = language
        if OTHER_NAMES.get(language.lower(), language.lower()) in STEMMED:
            implied["stemmer"] = {"language": language}
        given = self.model_dump(exclude_none=True, serialize_as_any=True)
        return Analyser.of(index_settings(implied | given)).with_tokenizer


def bm25_model(options: object) -> Bm25Model:
    """For a validator."""
    return _model(dumps(options or {}))


def bm25_vector(model: Bm25Model, text: str, is_query: bool) -> SparseValue:
    entries = model.vector(text, is_query)
    return SparseValue([*entries], np.array([*entries.values()], "<f4").tobytes())


@lru_cache(KEPT_RULES)
def _model(options: bytes) -> Bm25Model:
    try:
        given = Bm25Options.model_validate(loads(options))
        k, b = K1 if given.k is None else given.k, B if given.b is None else given.b
        return Bm25Model(given.analyser(), k, b, given.avg_len or AVERAGE_LENGTH)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = f"{'.'.join(map(str, fault['loc']))[:40]}: {fault['msg']}"
    except ValueError as error:
        reason = str(error)
    raise refusal("invalid_request", f"has options that BM25 cannot take: {reason}")
