"""The shapes of request bodies and of replies.

Replies are encoded from the index's own types. Their models here are for the OpenAPI document,
and a test checks real replies against them.
"""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetPydanticSchema,
    field_validator,
    model_validator,
)
from pydantic_core import core_schema

from nearsift.index.model import filters
from nearsift.index.model.errors import InvalidQueryError
from nearsift.index.model.queries import (
    DEFAULT_LIMIT,
    LARGEST_LIMIT,
    ONE_SUBJECT,
    Includable,
    Measure,
)
from nearsift.index.model.settings import Settings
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


class Query(Strict):
    """Give exactly one of `text`, `tokens` and `id`."""

    error = InvalidQueryError

    text: str | None = None
    tokens: Annotated[list[StringOrInteger], Field(fail_fast=True)] | None = None
    id: StringOrInteger | None = Field(
        default=None, description="A stored document, left out of the hits."
    )
    limit: int = Field(default=DEFAULT_LIMIT, ge=1, le=LARGEST_LIMIT)
    threshold: float | None = Field(
        default=None, ge=0, le=1, description="The lowest score, inclusive."
    )
    exact: bool = Field(
        default=False, description="Consider every document, so that nothing is missed."
    )
    measure: Measure = Field(
        default="jaccard",
        description="Containment is the share of the query that a document holds.",
    )
    filter: dict[str, Any] | None = Field(
        default=None,
        description="Metadata fields, each with a value or with eq, ne, in, gt, gte, lt or lte.",
    )
    include: list[Includable] = Field(default_factory=list, fail_fast=True)

    @field_validator("filter")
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


class Queries(Strict):
    error = InvalidQueryError

    queries: list[Query] = Field(fail_fast=True)


class Ids(Strict):
    ids: list[StringOrInteger] = Field(fail_fast=True)


class Shape(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Content(Shape):
    text: str | None = None
    tokens: list[str | int] | None = None
    metadata: dict[str, Any] | None = None


class NewDocument(Content):
    """Give exactly one of `text` and `tokens`."""

    id: str | int


class Replacement(Content):
    """Give exactly one of `text` and `tokens`. An `id` must be the one in the path."""

    id: str | int | None = None


class Document(Content):
    id: str


class Page(Shape):
    documents: list[Document]
    next: str | None = Field(description="The next page's `after`; null on the last page.")


class Detail(Shape):
    line: int | None = None
    record: int | None = Field(default=None, description="The place in a JSON array, from 1.")
    field: str | None = None
    message: str


class Skipped(Shape):
    id: str
    duplicate_of: str
    score: float


class Written(Shape):
    indexed: int
    empty: int = Field(description="Indexed records with no elements. They match nothing.")
    failed: int
    errors: list[Detail] = Field(description="The first 100 of the failed.")
    skipped: list[Skipped] = Field(default_factory=list, description="Only with `skip_similar`.")


class Deleted(Shape):
    deleted: int
    missing: list[str]


class Dropped(Shape):
    deleted: bool


class Sizes(Shape):
    elements: int
    segments: int
    memory_bytes: int


class Collection(Settings):
    name: str
    count: int
    sizes: Sizes
    warnings: list[str]


class Collections(Shape):
    collections: list[Collection]


class Hit(Document):
    score: float = Field(description="The exact resemblance or containment.")


class Result(Shape):
    hits: list[Hit]
    candidates: int
    expected_recall: float = Field(description="The (K, L) curve at the threshold in force.")
    took_ms: float = Field(description="In a batch, the batch's time divided by its queries.")


class Results(Shape):
    results: list[Result]


class Audit(Shape):
    threshold: float
    sampled: int
    matched: int = Field(description="The sampled documents that have a true match.")
    true_matches: int
    found: int
    recall: float | None = Field(
        description="The mean share of a document's true matches that is found."
    )
    recall_interval: Annotated[list[float], Field(min_length=2, max_length=2)] | None
    confidence: float
    expected_recall: float
    candidates: float = Field(description="The mean for a search.")


class Snapshot(Shape):
    name: str
    bytes: int
    created: datetime


class Snapshots(Shape):
    snapshots: list[Snapshot]


class Status(Shape):
    status: str


class Fault(Shape):
    code: str
    message: str
    details: list[Detail]


class Error(Shape):
    error: Fault
