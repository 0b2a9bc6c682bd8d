"""What any route may answer with."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Answer(BaseModel):
    """What every answer's schema builds on: it has no fields but those listed."""

    model_config = ConfigDict(extra="forbid")


class Problem(Answer):
    """Why a request was refused."""

    code: str = Field(description="Stable, for programs.", examples=["dimension_mismatch"])
    message: str = Field(examples=["points[3].vector has 383 values; 'docs' takes 384"])


class ErrorAnswer(Answer):
    """The body of every 4xx and 5xx."""

    error: Problem


class Health(Answer):
    """A probe's success."""

    status: Literal["ok"]
