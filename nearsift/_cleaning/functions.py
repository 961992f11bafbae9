"""The two functions, and the checks of their arguments."""

import numbers
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, get_args

from nearsift._cleaning.results import Cleaned, Decontaminated, Drop
from nearsift._database import Shingle
from nearsift._values import Table, field_names, to_shingle
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.queries import DUPLICATE_THRESHOLD, Linkage
from nearsift.index.model.settings import TEXT_SETTINGS, Analyzer

if TYPE_CHECKING:
    from nearsift.hashing.ragged import Flags, Floats, Int64s


class TextSettings(TypedDict, total=False):
    #: As for a collection, or as on the command line: "char:3".
    shingle: Shingle | str
    strip_html: bool
    fold_accents: bool
    keep_symbols: bool


def dedupe(
    data: Iterable[Any] | Table,
    *,
    text_field: str | Sequence[str] = (),
    threshold: float = DUPLICATE_THRESHOLD,
    keep: str = "first",
    linkage: Linkage = "keep_first",
    exact: bool = False,
    threads: int | None = None,
    **text_settings: Unpack[TextSettings],
) -> Cleaned:
    """Remove the near-duplicates from a list, or from a pandas, Polars or pyarrow table or series.

    A list may hold texts, lists of tokens or dicts. `keep` chooses the row of each group that
    stays: "first", "longest", "max:FIELD" or "min:FIELD". `data` is not changed.
    """
    from nearsift._cleaning import cautions, rows
    from nearsift._cleaning.containers import Container
    from nearsift.index.corpus.dedupe import dedupe_contents
    from nearsift.index.corpus.finding.rules import Keep, Rules
    from nearsift.index.corpus.running.budget import Resources

    if linkage not in get_args(Linkage):
        raise InvalidRequestError('linkage: should be "keep_first" or "connected"')
    analyzer = _analyzer("dedupe", text_settings)
    rules = Rules(_share(threshold), linkage, bool(exact), analyzer, Keep.parse(str(keep)))
    _check_threads(threads)
    given = Container(data, "data")
    warnings: list[str] = []
    contents = rows.contents_of(given, _options(text_field), warnings)
    values = () if rules.keep.field is None else rows.values_of(given, rules.keep.field)
    _compile()
    drops = dedupe_contents(contents, rules, values, resources=Resources(threads=threads))
    mask, dropped = _outcome(len(given), drops.positions, drops.partners, drops.scores)
    warnings += cautions.about_empty_texts(contents)
    warnings += cautions.about_html(contents, analyzer)
    warnings += cautions.about_symbols(contents, dropped, analyzer)
    return Cleaned(given.filtered(mask), mask, dropped, cautions.logged(warnings))


def decontaminate(
    data: Iterable[Any] | Table,
    against: Iterable[Any] | Table,
    *,
    text_field: str | Sequence[str] = (),
    against_field: str | Sequence[str] = (),
    threshold: float = DUPLICATE_THRESHOLD,
    threads: int | None = None,
    **text_settings: Unpack[TextSettings],
) -> Decontaminated:
    """Remove each row of `data` that has the threshold's share of the shingles of an item.

    `against` has the items, such as an exam's questions. It and `data` may be whatever `dedupe`
    takes. By default `against_field` is `text_field` if the items have that, and otherwise "text".
    """
    from nearsift._cleaning import cautions, rows
    from nearsift._cleaning.containers import Container
    from nearsift.index.corpus.containment.exam_options import ExamOptions
    from nearsift.index.corpus.decontaminate import decontaminate_contents

    analyzer = _analyzer("decontaminate", text_settings)
    threshold = _share(threshold)
    _check_threads(threads)
    options = _options(text_field)
    exam = Container(against, "against")
    exam_fields: Sequence[str] = field_names(against_field)
    if not exam_fields and all(rows.has_field(exam, each) for each in options.text_field):
        exam_fields = options.text_field
    warnings: list[str] = []
    items = rows.contents_of(exam, _options(exam_fields, ExamOptions), warnings)
    given = Container(data, "data")
    contents = rows.contents_of(given, options, warnings)
    _compile()
    drops = decontaminate_contents(contents, items, threshold, analyzer, threads)
    mask, dropped = _outcome(len(given), drops.positions, drops.partners, drops.scores)
    warnings += cautions.about_empty_texts(contents)
    warnings += cautions.about_html(contents, analyzer) or cautions.about_html(items, analyzer)
    warnings += drops.cautions
    return Decontaminated(
        given.filtered(mask), mask, dropped, cautions.logged(warnings), drops.holders
    )


def _options(text_field: str | Sequence[str], kind: type[Options] = Options) -> Options:
    return kind(text_field=field_names(text_field), in_python=True, fields="compared")


def _share(threshold: object) -> float:
    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) <= 1:
        raise InvalidRequestError("threshold: should be a number above 0, and at most 1")
    return float(threshold)


def _check_threads(threads: object) -> None:
    if threads is not None and not (isinstance(threads, numbers.Integral) and int(threads) > 0):
        raise InvalidRequestError("threads: should be a whole number above 0")


def _analyzer(function: str, given: TextSettings) -> Analyzer:
    for name in given.keys() - TextSettings.__annotations__.keys():
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    shingle = to_shingle(given.get("shingle") or {})
    flags = {name: bool(given.get(name)) for name in TEXT_SETTINGS}
    return Analyzer(shingle.unit, shingle.size, **flags)


def _compile() -> None:
    import logging

    from nearsift.index.runtime.compiling import compile_missing

    compile_missing(logging.getLogger("nearsift").warning)


def _outcome(
    count: int, positions: "Int64s", partners: "Int64s", scores: "Floats"
) -> tuple["Flags", list[Drop]]:
    import numpy as np

    mask = np.ones(count, np.bool_)
    mask[positions] = False
    return mask, list(map(Drop, positions.tolist(), partners.tolist(), scores.tolist()))
