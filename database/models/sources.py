"""Where the operator says that a model is. Only the operator names an address or a path."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from .known import known_as
from .model import Kind

NAME = re.compile(r"\w[\w.:/@-]{0,127}", re.ASCII)
REPOSITORY = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
ENDPOINTS: dict[str, Kind] = {"embeddings": "embed", "rerank": "rerank"}  # by a URL's last step


@dataclass(frozen=True)
class Endpoint:
    kind: Kind
    url: str = field(repr=False)


Source = Endpoint | Path | str  # a string is a repository on Hugging Face
Sources = Mapping[str, Source]


def sources_of(given: Mapping[str, str | os.PathLike[str]]) -> Sources:
    """Raises ValueError, which shows no part of a URL."""
    if not all(isinstance(name, str) and NAME.fullmatch(name) for name in given):
        raise ValueError("a model's name is 1 to 128 of A-Z a-z 0-9 . _ - : / @")
    return {name: _source(name, os.fspath(where)) for name, where in given.items()}


def _source(name: str, where: str) -> Source:
    if re.match(r"https?://", where, re.IGNORECASE):
        with suppress(ValueError):
            url = urlsplit(where)
            kind = ENDPOINTS.get(url.path.rstrip("/").rpartition("/")[2])
            if kind and url.hostname and url.port != 0:
                return Endpoint(kind, where)
        raise ValueError(
            f"the model {name!r} needs a sound URL that ends in /embeddings or /rerank"
        )
    if where and (folder := Path(where).expanduser()).is_dir():
        return folder.resolve()
    if known := known_as(where):
        return known.repository
    if REPOSITORY.fullmatch(where):
        return where
    raise ValueError(
        f"the model {name!r} must be at an http(s) URL, in a folder that exists,"
        " or in a Hugging Face repository such as Xenova/all-MiniLM-L6-v2"
    )
