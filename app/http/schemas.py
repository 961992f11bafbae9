"""pydantic's models of request bodies. They describe a body, and name each field at fault."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import Field, GetPydanticSchema, create_model, field_validator, model_validator
from pydantic_core import core_schema

from nearsift.index.model import filters
from nearsift.index.model.errors import InvalidQueryError
from nearsift.index.model.queries import ONE_SUBJECT, OPTIONS, Option
from nearsift.index.model.validation import Strict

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


class _Subject(Strict):
    error = InvalidQueryError

    text: str | None = None
    tokens: Annotated[list[StringOrInteger], Field(fail_fast=True)] | None = None
    id: StringOrInteger | None = Field(
        default=None, description="A stored document, left out of the hits."
    )

    @field_validator("filter", check_fields=False)
    @classmethod
    def _known_operators(cls, conditions: dict[str, Any] | None) -> dict[str, Any] | None:
        try:
            filters.parse(conditions or {})
        except InvalidQueryError as error:
            raise ValueError(error.message.removeprefix("filter: ")) from None
        return conditions

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.text, self.tokens, self.id).count(None) != 2:
            raise ValueError(ONE_SUBJECT)
        return self


def _field(kind: Any, option: Option) -> tuple[Any, Any]:
    """Python may pass any sequence or mapping. JSON has only arrays and objects."""
    if get_origin(kind) is Sequence:
        array = list.__class_getitem__(get_args(kind))
        return array, Field(default_factory=list, description=option.meaning, fail_fast=True)
    if kind == Mapping[str, Any] | None:
        kind = dict[str, Any] | None
    least, greatest = option.bounds or (None, None)
    return kind, Field(option.default, description=option.meaning, ge=least, le=greatest)


_FIELDS: dict[str, Any] = {name: _field(*described) for name, described in OPTIONS.items()}
Query: Any = create_model(
    "Query", __base__=_Subject, __doc__="Give exactly one of `text`, `tokens` and `id`.", **_FIELDS
)


class Queries(Strict):
    error = InvalidQueryError

    queries: list[Query] = Field(fail_fast=True)


class Ids(Strict):
    ids: list[StringOrInteger] = Field(fail_fast=True)
