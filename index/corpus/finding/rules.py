"""What counts as a duplicate, and which record of a group survives."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple, Self, cast

from nearsift.index.model.errors import InvalidRequestError, quote
from nearsift.index.model.queries import DUPLICATE_THRESHOLD, Linkage
from nearsift.index.model.settings import Analyzer

Rule = Literal["first", "longest", "max", "min"]


class Keep(NamedTuple):
    rule: Rule = "first"
    #: For max and min.
    field: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        rule, _, field = text.partition(":")
        if text in ("first", "longest") or (field and rule in ("max", "min")):
            return cls(cast(Rule, rule), field or None)
        raise InvalidRequestError(
            f"keep should be first, longest, max:FIELD or min:FIELD, not {quote(text)}"
        )

    def order(self, values: Sequence[Any]) -> list[int]:
        """Return the positions of a field's values, from the most wanted. Ties keep their order.

        Numbers come first, then other texts, such as dates, and last whatever is neither.
        """
        keys = list(map(_comparable, values))
        order: list[int] = []
        for kinds in (int | float, str):
            some = [position for position, key in enumerate(keys) if isinstance(key, kinds)]
            order += sorted(some, key=keys.__getitem__, reverse=self.rule == "max")
        return order + [position for position, key in enumerate(keys) if key is None]


class Rules(NamedTuple):
    threshold: float = DUPLICATE_THRESHOLD
    linkage: Linkage = "keep_first"
    exact: bool = False
    analyzer: Analyzer = Analyzer()
    keep: Keep = Keep()


def _comparable(value: object) -> Any:
    """A cell of CSV is always a text, so a text that spells a number counts as that number."""
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value)
        try:
            value = float(value)
        except ValueError:
            return value if str(value).strip() else None
    if isinstance(value, int) or (isinstance(value, float) and not math.isnan(value)):
        return value
    return None
