"""The models of one database, by name. Each is loaded when it is first needed."""

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import ApiError, Closed, quoted
from ..runtime.threads import MODELLING, Threads
from .known import KNOWN, known_as
from .model import LOOK_SECONDS, About, Embedding, Kind, Model, Runner, failure
from .sources import Endpoint, Source, Sources

log = logging.getLogger(__name__)


class Models:
    def __init__(self, given: Sources, threads: Threads) -> None:
        self._given, self._threads, self._runner = given, threads, Runner(threads)
        self._sources: Sources = {**{each.name: each.repository for each in KNOWN}, **given}
        self._loading = {name: threading.Lock() for name in self._sources}
        self._loaded: dict[str, Model] = {}

    @property
    def are_closed(self) -> bool:
        return self._runner.closing.is_set()

    def close(self) -> None:
        """Has all work on them end at its next step."""
        self._runner.closing.set()
        for model in list(self._loaded.values()):
            model.close()

    async def listing(self) -> list[About]:
        """It loads those that the operator gave, and downloads none of the others."""
        return await self._threads.on(MODELLING, lambda: [*map(self._about, sorted(self._sources))])

    async def named(self, name: str, kind: Kind | None = None) -> Model:
        known = None if name in self._given else known_as(name)
        if (name := known.name if known else name) not in self._sources:
            names = ", ".join(map(quoted, sorted(self._sources)))
            message = f"there is no model {quoted(name)}, only {names}; --model adds others"
            raise ApiError("unknown_model", message)
        if known and name not in self._given:
            _require_kind(name, known.kind, kind)  # before it is downloaded
        model = self._loaded.get(name) or await self._threads.on(MODELLING, self._load, name)
        _require_kind(name, model.kind, kind)
        return model

    async def about(self, model: Model) -> About:
        return await self._threads.on(MODELLING, model.about)

    async def embed(self, model: Model, texts: Sequence[str], as_queries: bool) -> list[Embedding]:
        """A text that is repeated is embedded once."""
        distinct = list(dict.fromkeys(texts))
        made = await self._threads.on(MODELLING, model.embed, distinct, as_queries)
        by_text = dict(zip(distinct, made, strict=True))
        return [by_text[text] for text in texts]

    def _about(self, name: str) -> About:
        if name not in self._given and (known := known_as(name)):
            return About(name, known.kind, known.dim, known.max_tokens)
        with suppress(ApiError):
            return self._load(name).about()
        source = self._sources[name]
        return About(name, source.kind if isinstance(source, Endpoint) else None)

    def _load(self, name: str) -> Model:
        while not self._loading[name].acquire(timeout=LOOK_SECONDS):
            self._runner.check()
        try:
            if name not in self._loaded:
                self._loaded[name] = self._opened(name, self._sources[name])
            return self._loaded[name]
        except (ApiError, Closed, MemoryError):
            raise
        except ImportError as error:
            raise failure(name, f"needs {error.name}: install orthoplex[embed]") from None
        except Exception as error:  # these libraries have no common class of error
            cause = (str(error) or type(error).__name__).strip().splitlines()[0]
            log.error("the model '%s' cannot be loaded: %s", name, cause)
            if isinstance(folder := self._sources[name], Path):
                cause = cause.replace(f"{folder}/", "")
            raise failure(name, f"cannot be loaded: {cause}") from None
        finally:
            self._loading[name].release()

    def _opened(self, name: str, source: Source) -> Model:
        if isinstance(source, Endpoint):
            from .remote import RemoteModel

            return RemoteModel(name, source.kind, source.url, self._runner)
        from .local import LocalModel, downloaded

        if isinstance(source, Path):
            return LocalModel(name, source, source.name, self._runner)
        folder = self._runner.detached(partial(downloaded, source))
        return LocalModel(name, folder, source, self._runner)


def _require_kind(name: str, kind: Kind, wanted: Kind | None) -> None:
    if wanted not in (None, kind):
        raise failure(name, f"is for '{kind}', and cannot {wanted}", "unknown_model")
