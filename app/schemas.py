"""Request bodies that only HTTP has, and the shapes of replies.

Replies are encoded from the index's own types. Their models here are for the OpenAPI document,
and a test checks real replies against them.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from index.errors import InvalidQueryError
from index.queries import Query, StringOrInteger
from index.settings import Settings
from index.validation import Strict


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


class Written(Shape):
    indexed: int
    empty: int = Field(description="Indexed records with no elements. They match nothing.")
    failed: int
    errors: list[Detail] = Field(description="The first 100 of the failed.")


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
    score: float = Field(description="The exact Jaccard resemblance.")


class Result(Shape):
    hits: list[Hit]
    candidates: int
    expected_recall: float = Field(description="The (K, L) curve at the threshold in force.")
    took_ms: float = Field(description="In a batch, the batch's time divided by its queries.")


class Results(Shape):
    results: list[Result]


class Status(Shape):
    status: str


class Fault(Shape):
    code: str
    message: str
    details: list[Detail]


class Error(Shape):
    error: Fault
