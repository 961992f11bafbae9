"""Finding the header of a delimited table, and with it the delimiter."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from nearsift.index.formats import csv_parser
from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.options import Options

DELIMITERS = ",;\t|"
#: The delimiter for a table of one column, whose cells may hold the usual ones unquoted.
NO_DELIMITER = "\x1f"

_MOST_LINES = 50
#: Excel takes a first line such as "sep=;" to name the delimiter.
_EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?\s*', re.IGNORECASE)


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    #: The numbers of its first and last line, counted from 1.
    start: int
    end: int
    has_id: bool


def find_header(sample: Sequence[str], options: Options) -> Header | None:
    """Return a row near the top that names the text column, and has no rows of data above it.

    Every likely delimiter is tried. Of several such rows, prefer one that names the id too, then
    the widest, then the first.
    """
    wanted = set(map(normalize_name, options.text_field or ("text", "tokens")))
    found = []
    for delimiter in _delimiters(sample, options):
        above: list[Header] = []
        for row in _rows(sample, delimiter, options):
            if wanted & set(map(normalize_name, row.names)) and _may_follow(above, row):
                found.append(row)
            above.append(row)
    best = max(found, key=lambda row: (row.has_id, _count_filled(row), -row.start), default=None)
    if best and len(best.names) == 1 and options.separator is None:
        return best._replace(delimiter=NO_DELIMITER)
    return best


def likeliest_header(sample: Sequence[str], options: Options) -> Header | None:
    """Guess the header when no row names the text column, so that a message can list its names.

    It is the first row of the most common width that has more than half of its cells filled.
    Rows of several cells are preferred to rows of one.
    """
    ranked = []
    for delimiter in _delimiters(sample, options):
        rows = list(_rows(sample, delimiter, options))
        rows_of_width = Counter(len(row.names) for row in rows)
        for row in rows:
            width = len(row.names)
            if 2 * _count_filled(row) > width:
                ranked.append((width > 1, rows_of_width[width], -row.start, row))
    return max(ranked)[-1] if ranked else None


def _delimiters(sample: Sequence[str], options: Options) -> str:
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    return options.separator or (hint[1] if hint else DELIMITERS)


def _rows(sample: Sequence[str], delimiter: str, options: Options) -> Iterator[Header]:
    """Yield the first rows that are not blank, each as a possible header."""
    rows = csv_parser.reader(
        sample[:_MOST_LINES],
        delimiter=delimiter,
        quoting=csv_parser.QUOTE_NONE if options.quoting == "none" else csv_parser.QUOTE_MINIMAL,
        skipinitialspace=delimiter != " ",
    )
    start = 1
    id_name = normalize_name("id" if options.id_field is None else options.id_field)
    with suppress(csv_parser.Error):
        for cells in rows:
            names = [cell.strip() for cell in cells]
            if any(names):
                has_id = id_name in map(normalize_name, names)
                yield Header(names, delimiter, start, rows.line_num, has_id)
            start = rows.line_num + 1


def _may_follow(above: Sequence[Header], row: Header) -> bool:
    """Say whether `row` can be the header, which it can if the rows above are titles or comments.

    A row of data may hold the word "text" too. Taking it for the header would drop the rows above.
    """
    if not above or (row.has_id and not any(each.has_id for each in above)):
        return True
    if len(row.names) == 1:
        return all(len(each.names) == 1 for each in above) and above[-1].end + 1 < row.start
    return all(
        2 * _count_filled(each) <= _count_filled(row) or each.names[0].startswith("#")
        for each in above
    )


def _count_filled(row: Header) -> int:
    return sum(map(bool, row.names))
