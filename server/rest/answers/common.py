"""What any route may answer with."""

from pydantic import Field

from ....database.requests.descriptions import Answer as Answer


class Problem(Answer):
    """Why a request was refused."""

    code: str = Field(description="Stable, for programs.", examples=["dimension_mismatch"])
    message: str = Field(examples=["points[3].vector has 383 values; 'docs' takes 384"])


class ErrorAnswer(Answer):
    """The body of every 4xx and 5xx."""

    error: Problem
