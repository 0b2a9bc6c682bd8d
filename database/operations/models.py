"""Listing the models, and what they do for a request before it is planned."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar

from ..collections.collection import Collection
from ..collections.embedding import embeddings
from ..collections.gate import Gate
from ..errors import ApiError, quoted
from ..filters.mongo import parse_path
from ..limits import MAX_DIM
from ..models.registry import Models
from ..query.ranking.by_model import ByModel
from ..requests.collections import CreateRequest, VectorSettings
from ..requests.search import InnerSearch, QueryBody, QueryRequest
from ..state.embeds import Embed
from ..state.schema import new_part
from .rendering import Form

__all__ = ["get_model", "list_models"]

Described = TypeVar("Described", CreateRequest, VectorSettings)


async def list_models(gate: Gate, form: Form) -> object:
    """The names that `embed` and `rerank` take."""
    return form.whole({"models": [each._asdict() for each in await gate.models.listing()]})


async def get_model(gate: Gate, form: Form, model: str) -> object:
    """Loads a model, and gives what is needed to cut text to its length."""
    found = await gate.models.named(model)
    cutting = {"tokenizer": found.tokenizer, "passage_tokens": found.passage_tokens}
    return form.whole((await gate.models.about(found))._asdict() | cutting)


async def with_model(models: Models, body: Described) -> tuple[Described, Embed | None]:
    """A vector's description with the `dim` that its `embed` gives, and that as it is stored."""
    if (asked := body.embed) is None:
        return body, None
    if body.dtype == "uint8":
        raise ApiError("invalid_request", "embed gives fractions, which uint8 cannot hold")
    parse_path(asked.field, "embed.field")
    model = await models.named(asked.model, "embed")
    name, dim = quoted(model.name), (await models.about(model)).dim or 0
    if asked.identity not in (None, model.identity):
        message = f"{name} is {model.identity} here, and not {quoted(asked.identity or '')}"
        raise ApiError("model_mismatch", f"{message}; two models cannot be mixed")
    if dim > MAX_DIM:
        raise ApiError("limit_exceeded", f"{name} gives {dim:,} values; the limit is {MAX_DIM:,}")
    if body.dim not in (None, dim):
        raise ApiError("dimension_mismatch", f"dim is {body.dim}, but {name} gives {dim} values")
    embed = Embed(asked.field, model.name, model.identity, new_part())
    return body.model_copy(update={"dim": dim}), embed


async def prepare(
    collection: Collection, queries: Sequence[QueryRequest], batch: QueryBody | None = None
) -> list[set[str]]:
    """Puts a vector and words beside each `q`, and gives each `rerank` its ranker.

    Returns for each query the texts past a model's limit, to which its ranker goes on adding.
    """
    schema, models = collection.schema, collection.models
    asking: dict[str, list[tuple[int, QueryRequest | InnerSearch]]] = defaultdict(list)
    cuts = [set[str]() for _ in queries]
    for place, query in enumerate(queries):
        shared = {"using", "rerank"} - query.model_fields_set if batch else ()
        for option in shared:
            setattr(query, option, getattr(batch, option))
        sought: list[tuple[str, str]] = []  # fields, each with words that are looked for in it
        for search in (query, *(query.searches or ())):
            if search.q is not None:
                name = schema.embedded_space(
                    query.using if search.using is None else search.using
                ).name
                asking[name].append((place, search))
                sought.append((schema.embeds[name].field, search.q))
            sought += (search.text or {}).items()
        if query.q is not None:
            field, text = sought[0][0], query.text or {}
            query.text = text | {field: f"{query.q} {text[field]}" if field in text else query.q}
        if query.rerank:
            at = f"queries[{place}]." if batch else ""
            query.rerank = query.rerank.by(await _reranker(models, query, sought, cuts[place], at))
    for name, searches in asking.items():
        texts = [search.q or "" for _, search in searches]
        made = await embeddings(models, schema.spaces[name], schema.embeds[name], texts, True)
        for (place, search), q, each in zip(searches, texts, made, strict=True):
            search.vector = each.vector
            cuts[place].update([q] * each.is_cut)
    return cuts


async def _reranker(
    models: Models, query: QueryRequest, sought: Sequence[tuple[str, str]], cut: set[str], at: str
) -> ByModel:
    assert query.rerank
    if not sought:
        raise ApiError("invalid_request", f"{at}rerank needs words to go by, in 'q' or 'text'")
    if query.q is not None:
        sought = sought[:1]
    fields = {field for field, _ in sought} if query.rerank.field is None else {query.rerank.field}
    if len(fields) > 1:
        raise ApiError("invalid_request", f"{at}rerank.field is needed, as several are searched")
    parse_path(field := fields.pop(), f"{at}rerank.field")
    words = " ".join(dict.fromkeys(words for _, words in sought))
    return ByModel(await models.named(query.rerank.model, "rerank"), words, field, cut)
