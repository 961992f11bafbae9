"""What a search asks."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from index.documents import Token
from index.errors import InvalidQueryError

DEFAULT_LIMIT, LARGEST_LIMIT = 10, 10_000
ONE_SUBJECT = 'give exactly one of "text", "tokens" and "id"'

Measure = Literal["jaccard"]
Includable = Literal["text", "tokens", "metadata"]


class Query(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, gc=False):
    text: str | None = None
    tokens: list[Token] | None = None
    id: str | int | None = None
    limit: int = DEFAULT_LIMIT
    threshold: float | None = None
    exact: bool = False
    measure: Measure = "jaccard"
    include: Sequence[Includable] = ()

    def __post_init__(self) -> None:
        if (self.text is None) + (self.tokens is None) + (self.id is None) != 2:
            raise InvalidQueryError(ONE_SUBJECT)
        if not 1 <= self.limit <= LARGEST_LIMIT:
            raise InvalidQueryError(f"limit: should be from 1 to {LARGEST_LIMIT}")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise InvalidQueryError("threshold: should be from 0 to 1")
