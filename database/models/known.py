"""The models that have names already, and what their repositories leave unsaid about them."""

from typing import NamedTuple

from .model import Kind


class Known(NamedTuple):
    published_as: str  # the name by which Qdrant's clients know it
    repository: str  # on Hugging Face, with the weights as ONNX
    kind: Kind
    dim: int | None
    max_tokens: int
    query_prefix: str = ""
    passage_prefix: str = ""

    @property
    def name(self) -> str:
        return self.published_as.partition("/")[2]


MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
KNOWN = (
    Known("sentence-transformers/all-MiniLM-L6-v2", "Xenova/all-MiniLM-L6-v2", "embed", 384, 256),
    Known(MULTILINGUAL, MULTILINGUAL, "embed", 384, 128),
    Known(
        "intfloat/e5-small-v2", "intfloat/e5-small-v2", "embed", 384, 512, "query: ", "passage: "
    ),
    Known(
        "cross-encoder/ms-marco-MiniLM-L6-v2", "Xenova/ms-marco-MiniLM-L-6-v2", "rerank", None, 512
    ),
)

_BY_ANY_NAME = {
    name.lower(): each for each in KNOWN for name in (each.name, each.published_as, each.repository)
}


def known_as(name: str) -> Known | None:
    return _BY_ANY_NAME.get(name.lower())
