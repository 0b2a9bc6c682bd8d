"""The routes that make, describe, change and drop collections."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import ConflictError
from ..exchange import Request, Steps
from ..operation import operation
from ..results import Collection
from . import answers
from .requests import JsonObject, RouteGroup, body_of, named


class CollectionRoutes(RouteGroup):
    """Each returns the collection as it is afterwards, unless it says otherwise."""

    @operation
    def create_collection(
        self,
        name: str,
        dim: int | None = None,
        metric: str = "cosine",
        *,
        embed: JsonObject | None = None,
        vectors: Mapping[str, JsonObject] | None = None,
        index: JsonObject | None = None,
        dtype: str | None = None,
        exist_ok: bool = False,
    ) -> Steps[Collection]:
        """Makes an empty collection. `dim`, `metric` and `embed` describe its unnamed vector.

        `vectors` describes named ones, each by the arguments of `add_vector`. If the name is taken
        it raises ConflictError, unless `exist_ok` is set and that collection has these vectors.
        """
        meant = None if dim is None and metric == "cosine" else metric
        body = body_of(
            name=name, dim=dim, metric=meant, dtype=dtype, embed=embed, vectors=vectors, index=index
        )
        try:
            downloads = bool(embed or any("embed" in each for each in (vectors or {}).values()))
            return (
                yield from self._describe(
                    Request("create_collection", {}, body, exist_ok, downloads)
                )
            )
        except ConflictError as error:
            if not exist_ok or error.code != "collection_exists":
                raise
            found = yield from self._describe(Request("get_collection", named(name)))
            if difference := _difference(found, dim, metric, dtype, embed, vectors or {}):
                message = f"{name!r} exists with {difference}"
                raise ConflictError(error.status, error.code, message) from None
            return found

    @operation
    def list_collections(self) -> Steps[list[Collection]]:
        """Describes every collection."""
        answer = yield from self._exchange.call(Request("list_collections"))
        return list(map(answers.parse_collection, answer["collections"]))

    @operation
    def get_collection(self, name: str) -> Steps[Collection]:
        """Describes a collection and its index. Raises NotFoundError if there is none."""
        return self._describe(Request("get_collection", named(name)))

    @operation
    def drop_collection(self, name: str) -> Steps[Collection]:
        """Deletes the collection and its points for good, and returns it as it was."""
        return self._describe(Request("drop_collection", named(name), repeatable=False, slow=True))

    @operation
    def rebuild(
        self, name: str, *, index: JsonObject | None = None, wait: bool = False
    ) -> Steps[Collection]:
        """Starts building a new index. With `wait`, returns once it serves."""
        body = body_of(index=index, wait=wait)
        request = Request("rebuild", named(name), body, repeatable=False, slow=wait)
        return self._describe(request)

    @operation
    def add_vector(
        self,
        name: str,
        vector: str,
        dim: int | None = None,
        metric: str | None = None,
        *,
        kind: str = "dense",
        dtype: str | None = None,
        idf: bool | None = None,
        embed: JsonObject | None = None,
    ) -> Steps[Collection]:
        """Adds a vector's name, which no point has yet. `kind` is dense, sparse or multi.

        With `embed`, of a `field` and a `model`, the points get it in the background.
        """
        body = body_of(kind=kind, dim=dim, metric=metric, dtype=dtype, idf=idf, embed=embed)
        return self._describe(
            Request("add_vector", named(name, vector=vector), body, slow=bool(embed))
        )

    @operation
    def drop_vector(self, name: str, vector: str) -> Steps[Collection]:
        """Deletes that named vector of every point for good."""
        names = named(name, vector=vector)
        return self._describe(Request("drop_vector", names, repeatable=False, slow=True))

    @operation
    def drop_unnamed_vector(self, name: str) -> Steps[Collection]:
        """Deletes the unnamed vector of every point for good. There must be a named one."""
        names = named(name)
        return self._describe(Request("drop_unnamed_vector", names, repeatable=False, slow=True))

    @operation
    def set_text(
        self,
        name: str,
        field: str,
        *,
        language: str | None = None,
        stopwords: bool | Sequence[str] | None = None,
        fold_accents: bool | None = None,
    ) -> Steps[Collection]:
        """Replaces the settings by which a field's text is cut into words."""
        body = body_of(language=language, stopwords=stopwords, fold_accents=fold_accents)
        return self._describe(Request("set_text", named(name, field=field), body))

    @operation
    def set_expiry(self, name: str, field: str, after_seconds: float = 0) -> Steps[Collection]:
        """Has each point deleted so many seconds after the time in that field."""
        body = body_of(field=field, after_seconds=after_seconds)
        return self._describe(Request("set_expiry", named(name), body))

    @operation
    def drop_expiry(self, name: str) -> Steps[Collection]:
        """Stops points from expiring."""
        return self._describe(Request("drop_expiry", named(name)))

    def _describe(self, request: Request) -> Steps[Collection]:
        return answers.parse_collection((yield from self._exchange.call(request)))


def _difference(
    found: Collection,
    dim: int | None,
    metric: str,
    dtype: str | None,
    embed: JsonObject | None,
    vectors: Mapping[str, JsonObject],
) -> str | None:
    """What a collection has in place of a vector that was asked for. It may have more."""
    if embed and not _embeds_alike(embed, found.embed):
        return f"embed {found.embed}"
    dim = found.dim if embed and dim is None else dim
    if dim is not None and found.dim is None:
        return "no unnamed vector"
    if dim is not None and (found.dim, found.metric) != (dim, metric):
        return f"dim {found.dim} and metric {found.metric}"
    if dtype not in (None, found.dtype):
        return f"dtype {found.dtype}"
    for name, asked in vectors.items():
        if name not in found.vectors:
            return f"no vector {name!r}"
        settings, own = found.vectors[name].settings, found.vectors[name].dtype
        if asked.get("dtype") not in (None, own):
            return f"the vector {name!r} of dtype {own}"
        meant = {"kind": "dense", "metric": "cosine", "idf": False, "dtype": own}
        meant |= {key: value for key, value in asked.items() if value is not None}
        if _embeds_alike(meant.get("embed"), settings.get("embed")):
            meant = {"dim": settings.get("dim")} | meant | {"embed": settings["embed"]}
        if any(meant.get(key) != settings.get(key) for key in (*settings, "embed")):
            return f"the vector {name!r} as {settings}"
    return None


def _embeds_alike(asked: Any, found: JsonObject | None) -> bool:
    """A well-known model may have been named with its publisher, and in any case."""
    if not (asked and found and asked["field"] == found["field"]):
        return False
    return f"/{asked['model']}".lower().endswith(f"/{found['model']}".lower())
