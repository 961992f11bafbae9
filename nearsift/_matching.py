"""`nearsift.match`: the pairs of rows that name the same thing, as a table like the left one."""

import numbers
from collections.abc import Sequence
from typing import Any

from nearsift._values import field_names, to_shingle
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError


def match(
    left: Any,
    right: Any,
    *,
    text_field: str | Sequence[str] = (),
    right_field: str | Sequence[str] = (),
    id_field: str | None = None,
    right_id_field: str | None = None,
    threshold: float | None = None,
    limit: int | None = None,
    exact: bool = False,
    shingle: str | dict[str, Any] | None = None,
    strip_html: bool = False,
    fold_accents: bool = True,
    keep_symbols: bool = False,
) -> Any:
    """Find the rows of two tables that name the same thing.

    A table is a pandas, Polars or pyarrow table, or a list of dicts or of strings. The result is
    a table of the left one's type, or else a list of dicts. It has `left_id`, `right_id`, `score`
    and both rows' fields, best first.

    Each row is used at most once, and without a `threshold` a cut-off is chosen from the data.
    With a `limit`, each left row gets its best so many right rows instead.
    """
    import logging

    from nearsift._match_tables import Columns, side_by_side
    from nearsift.index.matching import matcher
    from nearsift.index.matching.columns import RightOptions
    from nearsift.index.matching.elements import TextRules

    if threshold is not None and not (_is_a(threshold, numbers.Real) and 0 <= threshold <= 1):
        raise InvalidRequestError("threshold: should be a number from 0 to 1")
    if limit is not None and not (_is_a(limit, numbers.Integral) and limit >= 1):
        raise InvalidRequestError("limit: should be a whole number, at least 1")
    shingles = None if shingle is None else to_shingle(shingle)
    text = TextRules(shingles, bool(strip_html), bool(fold_accents), bool(keep_symbols))
    rules = matcher.Rules(threshold, None if limit is None else int(limit), bool(exact), text)

    left_options = Options(id_field=id_field, text_field=field_names(text_field), in_python=True)
    right_options = RightOptions(
        id_field=right_id_field or id_field,
        text_field=field_names(right_field) or left_options.text_field,
        in_python=True,
    )
    left_table = Columns(left, "left", left_options)
    right_table = Columns(right, "right", right_options)
    logger = logging.getLogger("nearsift")
    matcher.compile_missing(logger.warning)
    matches = matcher.match(left_table, right_table, rules)
    if not matches.is_exact:
        logger.info("The tables are large, so the search was pruned. exact=True searches in full.")
    return side_by_side(left_table, right_table, matches)


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
