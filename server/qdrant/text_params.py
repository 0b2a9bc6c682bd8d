"""How text is cut into words and scored, as a text index, a text query and `Qdrant/bm25` say it."""

from typing import Annotated, Literal, Self

from pydantic import Field, GetPydanticSchema, WrapValidator, model_validator

from ...database.requests.body import Body, refusal
from ...database.text.analysis import MAX_STOPWORDS

MAX_SATURATION = 1e30  # of BM25's k: beyond any use, and short of overflow


def plain_or(plain: type, model: type[Body]) -> GetPydanticSchema:
    """Lets a plain value stand for an object. A union would blame both for one fault."""
    either = WrapValidator(lambda value, check: value if isinstance(value, plain) else check(value))
    return GetPydanticSchema(lambda _, handler: handler(Annotated[model | None, either]))


class Stopwords(Body):
    """Words to leave out. A language's name alone stands for its list."""

    languages: list[str] | None = Field(default=None, max_length=MAX_STOPWORDS)
    custom: list[str] | None = Field(default=None, max_length=MAX_STOPWORDS)


class Stemmer(Body):
    """Snowball's for a language, or none."""

    type: Literal["snowball", "none"]
    language: str | None = None

    @model_validator(mode="after")
    def _has_language(self) -> Self:
        if (self.type == "snowball") != (self.language is not None):
            raise refusal("invalid_request", "must have 'language' exactly if it is 'snowball'")
        return self


class TextParams(Body):
    tokenizer: Literal["word", "whitespace", "prefix", "multilingual", "code"] | None = None
    min_token_len: int | None = Field(None, ge=0, lt=2**64)
    max_token_len: int | None = Field(None, ge=0, lt=2**64)
    lowercase: bool | None = None
    ascii_folding: bool | None = None
    stopwords: Annotated[Stopwords | str | None, plain_or(str, Stopwords)] = None
    stemmer: Stemmer | None = None


class Bm25(Body):
    """How soon a repeated word stops counting, and how much a text's length counts."""

    k: float | None = Field(None, ge=0, le=MAX_SATURATION)
    b: float | None = Field(None, ge=0, le=1)
