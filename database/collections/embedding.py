"""Has a vector's model embed texts: a query's, or those that a write is waiting for."""

from collections.abc import Sequence

from ...storage.store import Store
from ..errors import ApiError
from ..models.model import Embedding, failure
from ..models.registry import Models
from ..runtime.threads import ASKING, CHECKING, MODELLING
from ..state.embeds import Embed, texts_in
from ..state.points import Include
from ..state.schema import Schema
from ..state.vectors.spaces import DenseSpace, Space
from ..writes.base import Targeted
from ..writes.embedding import Made
from ..writes.matching import Find, Found
from .catalog import Catalog


async def embeddings(
    models: Models, space: Space, embed: Embed, texts: Sequence[str], as_queries: bool
) -> list[Embedding]:
    assert isinstance(space, DenseSpace)
    made = await models.embed(await embed.loaded(models, space), texts, as_queries)
    for dim in {len(each.vector) // 4 for each in made} - {space.dim}:
        raise embed.mismatch(space, f"it has given {dim} values in place of {space.dim}")
    try:
        space.matrix([each.vector for each in made], ["that"] * len(made))
    except ApiError as error:
        raise failure(embed.model, f"gave a vector {error.message}") from None
    return made


async def supply(made: Made, catalog: Catalog, name: str) -> None:
    """Makes all that is wanted. A text that one of those points has already keeps its vector."""
    threads, models = catalog.runtime.threads, catalog.models
    for (space, embed), wanted in made.wanted.items():
        model, texts = await embed.loaded(models, space), dict.fromkeys(t for _, t in wanted)
        lookup = Targeted([id for id, _ in wanted], Include(True, (space.name,)))
        found = await (await catalog.catch_up(name)).backend.read(Find(lookup))
        stored = await threads.on(CHECKING, _stored, found, space, embed)
        if stored := {id: each for id, each in stored.items() if each[0] in texts}:
            kept = await threads.on(ASKING, _the_models_own, catalog.store, found, embed, stored)
            cuts = await threads.on(MODELLING, list, map(model.would_cut, kept))
            for (text, vector), is_cut in zip(kept.items(), cuts, strict=True):
                made.embeddings[space, text] = Embedding(vector, is_cut)
        new = [text for text in texts if (space, text) not in made.embeddings]
        for text, each in zip(new, await embeddings(models, space, embed, new, False), strict=True):
            made.embeddings[space, text] = each


def _stored(found: Found, space: Space, embed: Embed) -> dict[str, tuple[str, bytes]]:
    """By id, the text and the vector of each point that has both."""
    if Schema.of(found.record).spaces.get(space.name) != space:
        return {}
    texts = texts_in(found.metadata or (), embed.field)
    points = zip(found.ids, texts, found.vectors[space.name], strict=True)
    return {id: (text, vector) for id, text, vector in points if vector and text is not None}


def _the_models_own(
    store: Store, found: Found, embed: Embed, stored: dict[str, tuple[str, bytes]]
) -> dict[str, bytes]:
    """By text, the vectors that no request gave. A later write may have removed a point's mark."""
    given = store.having_part(found.record.key, embed.given_part, [*stored])
    if (written := store.written_since(found.record)) is None:
        return {}
    return dict(stored[id] for id in stored.keys() - given - set(written))
