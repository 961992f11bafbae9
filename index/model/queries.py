"""What a search asks."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from nearsift.index.model import filters
from nearsift.index.model.documents import Token
from nearsift.index.model.errors import InvalidQueryError

DEFAULT_LIMIT = 10
LARGEST_LIMIT = 10_000
DUPLICATE_THRESHOLD = 0.8
ONE_SUBJECT = 'give exactly one of "text", "tokens" and "id"'

Measure = Literal["jaccard", "containment"]
Linkage = Literal["connected", "keep_first"]
Includable = Literal["text", "tokens", "metadata"]


class Query(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, gc=False):
    text: str | None = None
    tokens: list[Token] | None = None
    id: str | int | None = None
    limit: int = DEFAULT_LIMIT
    threshold: float | None = None
    exact: bool = False
    measure: Measure = "jaccard"
    filter: dict[str, Any] | None = None
    include: Sequence[Includable] = ()

    def __post_init__(self) -> None:
        if (self.text is None) + (self.tokens is None) + (self.id is None) != 2:
            raise InvalidQueryError(ONE_SUBJECT)
        if not 1 <= self.limit <= LARGEST_LIMIT:
            raise InvalidQueryError(f"limit: should be from 1 to {LARGEST_LIMIT}")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise InvalidQueryError("threshold: should be from 0 to 1")
        if self.filter:
            filters.parse(self.filter)

    @property
    def is_exact(self) -> bool:
        """The tables cannot find a small set in a large one, so containment does without them."""
        return self.exact or self.measure == "containment"
