"""What any route may answer with."""

from typing import Any

from pydantic import Field

from ....database.requests.descriptions import Answer as Answer


class Problem(Answer):
    """Why a request was refused."""

    code: str = Field(description="Stable, for programs.", examples=["dimension_mismatch"])
    message: str = Field(examples=["points[3].vector has 383 values; 'docs' takes 384"])
    strict_mode: dict[str, Any] = Field({}, description="The setting, if one, that forbids it.")


class ErrorAnswer(Answer):
    """The body of every 4xx and 5xx."""

    error: Problem
