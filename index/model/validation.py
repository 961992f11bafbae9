"""Strict pydantic models, and the translation of their validation errors into ours."""

from collections.abc import Sequence
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from nearsift.index.model.errors import Detail, InvalidRequestError, shorten

_MOST_DETAILS = 20
_REWORDED = {
    "extra_forbidden": "unknown field",
    "missing": "this field is required",
    "model_type": "should be a JSON object",
}


class Strict(BaseModel):
    """Refuses unknown fields and converts nothing: neither `true` nor 2.0 is an integer."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)
    error: ClassVar[type[InvalidRequestError]] = InvalidRequestError

    @classmethod
    def parse(cls, value: object) -> Self:
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            found = error.errors(include_url=False, include_input=False)
            raise cls.error(*summarise(found)) from None


def summarise(errors: Sequence[ErrorDetails]) -> tuple[str, list[Detail]]:
    """Return a message and its details. They name the bad fields, but do not repeat the values."""
    details = list(map(_detail, errors[:_MOST_DETAILS]))
    message = "; ".join(f"{each['field']}: {each['message']}" for each in details[:3])
    return message, details


def _detail(error: ErrorDetails) -> Detail:
    path = "".join(
        f"[{step}]" if isinstance(step, int) else f".{shorten(step)}" for step in error["loc"]
    )
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return {
        "field": path.removeprefix(".") or "body",
        "message": _REWORDED.get(error["type"], message),
    }
