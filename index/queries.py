"""What a search asks, and what it returns."""

from typing import Annotated, Any, Literal, Self

import msgspec
from pydantic import Field, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from index.documents import Token
from index.errors import InvalidQueryError
from index.validation import Strict

#: An id or a token. A plain union would report a bad value twice, once for each alternative.
StringOrInteger = Annotated[
    str | int,
    GetPydanticSchema(
        lambda _source, _handler: core_schema.union_schema(
            [core_schema.str_schema(strict=True), core_schema.int_schema(strict=True)],
            custom_error_type="string_or_integer",
            custom_error_message="should be a string or an integer",
        )
    ),
]


class Query(Strict):
    """Give exactly one of `text`, `tokens` and `id`."""

    error = InvalidQueryError

    text: str | None = None
    tokens: Annotated[list[StringOrInteger], Field(fail_fast=True)] | None = None
    id: StringOrInteger | None = Field(
        default=None, description="A stored document, left out of the hits."
    )
    limit: int = Field(default=10, ge=1, le=10_000)
    threshold: float | None = Field(
        default=None, ge=0, le=1, description="The lowest score, inclusive."
    )
    exact: bool = Field(
        default=False, description="Consider every document, so that nothing is missed."
    )
    measure: Literal["jaccard"] = "jaccard"
    include: list[Literal["text", "tokens", "metadata"]] = Field(
        default_factory=list, fail_fast=True
    )

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.text, self.tokens, self.id).count(None) != 2:
            raise ValueError('give exactly one of "text", "tokens" and "id"')
        return self


class Hit(msgspec.Struct, omit_defaults=True, gc=False):
    id: str
    score: float
    text: str | None = None
    tokens: list[Token] | None = None
    metadata: dict[str, Any] | None = None


class Result(msgspec.Struct, gc=False):
    hits: list[Hit]
    candidates: int
    expected_recall: float
    took_ms: float
