"""What a search asks.

`SearchOptions` is the one definition of the options. The fields of `Query`, the keyword arguments
in Python, the OpenAPI schema and the flags of `nearsift search` are all made from it.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, get_args

import msgspec

from nearsift.index.model import filters
from nearsift.index.model.documents import Token
from nearsift.index.model.errors import InvalidQueryError

DEFAULT_LIMIT = 10
DUPLICATE_THRESHOLD = 0.8
ONE_SUBJECT = 'give exactly one of "text", "tokens" and "id"'

Measure = Literal["jaccard", "containment"]
Linkage = Literal["connected", "keep_first"]
Includable = Literal["text", "tokens", "metadata", "passage"]


class Option(NamedTuple):
    meaning: str
    default: Any = None
    #: The least and the greatest value of a number.
    bounds: tuple[int, int] | None = None


class SearchOptions(TypedDict, total=False):
    limit: Annotated[int, Option("The most hits.", DEFAULT_LIMIT, bounds=(1, 10_000))]
    threshold: Annotated[float | None, Option("The lowest score, inclusive.", bounds=(0, 1))]
    exact: Annotated[
        bool | None,
        Option("Miss nothing, or else use the LSH tables alone. By default, nearsift chooses."),
    ]
    measure: Annotated[
        Measure,
        Option(
            "Containment, the share of the query that a document holds, finds passages.", "jaccard"
        ),
    ]
    filter: Annotated[
        Mapping[str, Any] | None,
        Option('Metadata values, or eq, ne, in, gt, gte, lt or lte: {"year": {"gte": 2020}}.'),
    ]
    include: Annotated[Sequence[Includable], Option("Fields to add to each hit in JSON.", ())]


#: Each option's type and description, by its name.
OPTIONS: dict[str, tuple[Any, Option]] = {
    name: get_args(hint) for name, hint in SearchOptions.__annotations__.items()
}
_BOUNDS = [(name, *option.bounds) for name, (_, option) in OPTIONS.items() if option.bounds]
_WithOptions: Any = msgspec.defstruct(
    "_WithOptions",
    [(name, kind, option.default) for name, (kind, option) in OPTIONS.items()],
    kw_only=True,
    forbid_unknown_fields=True,
    frozen=True,
    omit_defaults=True,
    gc=False,
)


class Query(_WithOptions):  # type: ignore[misc]
    """A subject, which is exactly one of these fields, and a field for each of the options."""

    text: str | None = None
    tokens: list[Token] | None = None
    id: str | int | None = None

    def __post_init__(self) -> None:
        if (self.text is None) + (self.tokens is None) + (self.id is None) != 2:
            raise InvalidQueryError(ONE_SUBJECT)
        for name, least, greatest in _BOUNDS:
            value = getattr(self, name)
            if value is not None and not least <= value <= greatest:
                raise InvalidQueryError(f"{name}: should be from {least} to {greatest}")
        if self.filter:
            filters.parse(self.filter)

    @property
    def reads_records(self) -> bool:
        """Does it need stored documents, and not only their sets?"""
        return self.id is not None or bool(self.include or self.filter)


class Queries(msgspec.Struct, forbid_unknown_fields=True):
    queries: list[Query]
