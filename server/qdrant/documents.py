"""A `Document`, which stands wherever a vector may: a text, and the model that embeds it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...database.collections.collection import Collection
from ...database.errors import ApiError
from ...database.limits import MAX_METADATA_BYTES
from ...database.requests.body import refusal
from ...database.runtime.deadlines import checkpoint
from ...database.state.vectors.spaces import DenseSpace, Space, SparseSpace, Value
from ...database.text.qdrant_bm25 import Bm25Model
from .bm25 import NAMES, bm25_model, bm25_vector

SMALL_TEXT = 512  # characters, of which BM25 makes vectors sooner than a thread could be woken


@dataclass(slots=True)
class Document:
    text: str
    model: str
    bm25: Bm25Model | None  # options have no effect on other models: the operator gives their keys
    value: Value | None = None  # set by `embed_documents`, as is the next
    is_cut: bool = False  # its text was past the model's limit

    @classmethod
    def of(cls, sent: dict[str, Any]) -> "Document":
        """For a validator."""
        match {"options": None} | sent:
            case {
                "text": str(text),
                "model": str(model),
                "options": None | dict() as options,
                **rest,
            } if not rest:
                if len(text) > MAX_METADATA_BYTES:
                    raise refusal(
                        "limit_exceeded", f"has a text of over {MAX_METADATA_BYTES:,} characters"
                    )
                return cls(text, model, bm25_model(options) if model.lower() in NAMES else None)
        reason = "must have a 'text' and a 'model'; inference from anything else is not supported"
        raise refusal("invalid_request", reason)


SentVector = Value | Document


def value_of(sent: SentVector) -> Value:
    value = sent.value if isinstance(sent, Document) else sent
    assert value is not None
    return value


async def embed_documents(
    collection: Collection, documents: Iterable[tuple[Space, Document]], as_queries: bool
) -> None:
    """Gives each its `value` for that vector."""
    alike: dict[tuple[Space, str], list[Document]] = defaultdict(list)
    for space, document in documents:
        alike[space, document.model].append(document)
    for (space, name), some in alike.items():
        values = await _values(collection, space, name, some, as_queries)
        for document, value in zip(some, values, strict=True):
            document.value = value


async def _values(
    collection: Collection, space: Space, name: str, documents: list[Document], as_queries: bool
) -> list[Value]:
    if documents[0].bm25:
        if not isinstance(space, SparseSpace):
            raise ApiError("invalid_vector", f"{space.label} is {space.kind}, and BM25 is sparse")
        is_small = sum(1 + len(each.text) for each in documents) <= SMALL_TEXT
        return await collection.threads.render(is_small, _by_bm25, documents, as_queries)
    model = await collection.models.named(name, "embed")
    if not isinstance(space, DenseSpace):
        raise ApiError("invalid_vector", f"{space.label} is {space.kind}, and that model is dense")
    if embed := collection.schema.embeds.get(space.name):
        embed.checked(model, space)
    made = await collection.models.embed(model, [each.text for each in documents], as_queries)
    for document, each in zip(documents, made, strict=True):
        document.is_cut = each.is_cut
    return [each.vector for each in made]


def _by_bm25(documents: list[Document], as_queries: bool) -> list[Value]:
    values: list[Value] = []
    for document in documents:
        assert document.bm25
        checkpoint()
        values.append(bm25_vector(document.bm25, document.text, as_queries))
    return values
