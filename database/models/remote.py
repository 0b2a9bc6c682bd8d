"""A model at an OpenAI-style `embeddings` endpoint, or a Cohere-style `rerank` one.

Its address and its key stay in this object. Nothing that it raises or logs holds either.
"""

import base64
import logging
import os
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import httpx
import numpy as np
import orjson

from ..errors import ApiError
from .model import About, Embedding, Kind, Model, Runner, Score, batches, failure

Result = TypeVar("Result")

# OpenAI takes 2,048 texts and 300,000 tokens, and Cohere 1,000 texts. These keep a request to a
# server with no GPU within TIMEOUT. One that takes less refuses, and is then sent halves.
MOST_TEXTS = 128
MOST_BYTES = 100_000
TIMEOUT = httpx.Timeout(120, connect=10)
PAUSES = (0.5, 1, 2)  # seconds before each retry, unless the endpoint asks for more
LONGEST_PAUSE = 60
PASSING = {408, 409, 429, 500, 502, 503, 504}  # statuses that are worth another try
REFUSALS = {400, 413, 422}  # those that may be about one of the texts, or their size
TOO_LONG = re.compile(r"context|too (long|large)|length|tokens", re.IGNORECASE)
TOO_LARGE = "too large to process"  # llama.cpp says so with the status 500
SHORTEST_CUT = 64  # characters; a text of fewer is not what is too long
USUAL_KEYS = {"api.openai.com": "OPENAI_API_KEY", "api.cohere.com": "CO_API_KEY"}
SHOWN_LENGTH = 300  # of an endpoint's own message
TELLING_LENGTH = 6  # characters of a secret in a row; a word that has them is hidden
WORD = re.compile(r"""[^\s"',]+""")


def key_variable(name: str) -> str:
    return "ORTHOPLEX_MODEL_KEY_" + re.sub(r"[^A-Z0-9]", "_", name.upper())


class RemoteModel(Model):
    def __init__(self, name: str, kind: Kind, url: str, runner: Runner) -> None:
        """The URL's fragment is the endpoint's own name for the model, if that is not `name`."""
        self.name, self.kind, self._runner = name, kind, runner
        parts = urlsplit(url)
        self._model, self._url = unquote(parts.fragment) or name, httpx.URL(url.partition("#")[0])
        self.identity = f"endpoint:{self._model}"
        self._dim: int | None = None
        variables = key_variable(name), USUAL_KEYS.get(parts.hostname or "", "")
        key = next(filter(None, map(os.environ.get, variables)), "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("its key travels in a header, so it may hold only printable ASCII")
        user, password = self._url.username, self._url.password
        basic = base64.b64encode(f"{user}:{password}".encode()).decode() if user or password else ""
        self._secrets = [*filter(None, (key, user, password, basic, *self._url.params.values()))]
        headers = {"authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(headers=headers, timeout=TIMEOUT)
        logging.getLogger("httpx").addFilter(self._is_of_another_url)

    def close(self) -> None:
        self._http.close()
        logging.getLogger("httpx").removeFilter(self._is_of_another_url)

    def about(self) -> About:
        if self.kind == "embed" and self._dim is None:
            self._dim = len(self.embed(["a"], False)[0].vector) // 4
        return About(self.name, self.kind, self._dim)

    def embed(self, texts: Sequence[str], as_queries: bool) -> list[Embedding]:
        def vectors(some: Sequence[str]) -> list[bytes]:
            found = self._listed({"input": some}, "data", "embedding", len(some), 2)
            return [row.tobytes() for row in found]

        return [Embedding(*each) for each in self._each(vectors, texts)]

    def scores(self, query: str, passages: Sequence[str]) -> list[Score]:
        def scored(some: Sequence[str]) -> Any:
            body = {"query": query or " ", "documents": some, "top_n": len(some)}
            return self._listed(body, "results", "relevance_score", len(some), 1).tolist()

        return [Score(*each) for each in self._each(scored, passages)]

    def _each(
        self, ask: Callable[[Sequence[str]], list[Result]], texts: Sequence[str]
    ) -> list[tuple[Result, bool]]:
        """What `ask` gives for each text, and whether that had to be cut."""

        def fitted(some: list[str], is_cut: bool = False) -> list[tuple[Result, bool]]:
            try:
                return [(each, is_cut) for each in ask(some)]
            except ApiError as refusal:
                if not refusal.about.get("is_of_a_text"):
                    raise
                if half := len(some) // 2:
                    return fitted(some[:half]) + fitted(some[half:])
                if len(some[0]) < SHORTEST_CUT or not refusal.about["is_too_long"]:
                    raise
            return fitted([some[0][: min(len(some[0]) * 3 // 4, MOST_BYTES)]], True)

        found: dict[int, tuple[Result, bool]] = {}
        for batch in batches([len(text.encode()) for text in texts], MOST_BYTES, MOST_TEXTS):
            batch.sort()
            some = [texts[place] or " " for place in batch]  # OpenAI refuses an empty one
            found.update(zip(batch, fitted(some), strict=True))
        return [found[place] for place in range(len(texts))]

    def _listed(self, body: dict[str, Any], items: str, member: str, count: int, ndim: int) -> Any:
        """The member of each of the answer's items, in the order of their `index`."""
        content = self._answer({"model": self._model, **body})
        try:
            listed = orjson.loads(content)[items]
            by_index = {each.get("index", place): each[member] for place, each in enumerate(listed)}
            with np.errstate(over="ignore"):
                found = np.array(
                    [_numbers(by_index[i]) for i in range(count)], "<f4" if ndim == 2 else float
                )
            if (
                len(listed) == count
                and found.ndim == ndim
                and found.size
                and np.isfinite(found).all()
            ):
                return found
        except (ValueError, LookupError, TypeError, AttributeError):
            pass
        raise failure(self.name, f"did not answer with a sound '{member}' for each text")

    def _answer(self, body: dict[str, Any]) -> bytes:
        for pause in (*PAUSES, None):
            self._runner.check()
            asked = ""
            try:
                response = self._runner.detached(lambda: self._http.post(self._url, json=body))
            except httpx.HTTPError as error:
                cause = f"gave no answer ({type(error).__name__})"
                if isinstance(error, httpx.ReadTimeout):  # it is still at work
                    break
            else:
                if response.is_success:
                    return response.content
                cause, asked = (
                    self._passing_fault(response),
                    response.headers.get("retry-after", ""),
                )
            if pause:
                is_number = re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked)
                self._runner.sleep(min(max(pause, float(asked) if is_number else 0), LONGEST_PAUSE))
        raise failure(self.name, cause, "model_unavailable")

    def _passing_fault(self, response: httpx.Response) -> str:
        """Raises ApiError for one that another try would only repeat."""
        status, text = response.status_code, response.text
        if status in (401, 403):  # its message may quote a part of the key
            raise failure(self.name, f"answered {status}; check {key_variable(self.name)}")
        start = " ".join(text.split())[: 2 * SHOWN_LENGTH]
        cause = f"answered {status}: {self._without_secrets(start)[:SHOWN_LENGTH]!r}"
        if status == 500 and TOO_LARGE in text:
            status = 413
        if status in PASSING and "insufficient_quota" not in text:
            return cause
        is_too_long = status == 413 or TOO_LONG.search(text)
        raise failure(self.name, cause, is_of_a_text=status in REFUSALS, is_too_long=is_too_long)

    def _without_secrets(self, text: str) -> str:
        """An endpoint may quote one in part, or with escapes."""
        size, secrets = TELLING_LENGTH, self._secrets
        pieces = {
            each[i : i + size] for each in secrets for i in range(max(len(each) - size, 0) + 1)
        }
        pieces.add(self._url.host)
        for secret in sorted(secrets, key=len, reverse=True):  # which may be several words
            text = text.replace(secret, "***")
        return WORD.sub(lambda word: "***" if any(x in word[0] for x in pieces) else word[0], text)

    def _is_of_another_url(self, record: logging.LogRecord) -> bool:
        """Httpx logs the URL of each request, and ours may hold a key."""
        return str(self._url) not in record.getMessage()


def _numbers(given: object) -> object:
    """OpenAI's own clients ask for base64, so some proxies send nothing else."""
    if isinstance(given, str):
        return np.frombuffer(base64.b64decode(given, validate=True), "<f4")
    return given
