"""Finding the header of a delimited table, and with it the delimiter."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from nearsift.index.formats import csv_parser
from nearsift.index.formats.fields import plain
from nearsift.index.formats.options import Options

DELIMITERS = ",;\t|"
#: For a table of one column, whose cells may hold any of the usual delimiters unquoted.
NO_DELIMITER = "\x1f"

_MOST_LINES = 50
_EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?\s*', re.IGNORECASE)


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    #: Its first and last line, from 1.
    start: int
    end: int
    has_id: bool


def find_header(sample: Sequence[str], options: Options) -> Header | None:
    """Return the widest row near the top that names the text, and has only titles above it."""
    wanted = set(map(plain, options.text_field or ("text", "tokens")))
    found = []
    for delimiter in _delimiters(sample, options):
        above: list[Header] = []
        for row in _rows(sample, delimiter, options):
            if wanted & set(map(plain, row.names)) and _may_follow(above, row):
                found.append(row)
            above.append(row)
    best = max(found, key=lambda row: (row.has_id, _filled(row), -row.start), default=None)
    if best and len(best.names) == 1 and options.separator is None:
        return best._replace(delimiter=NO_DELIMITER)
    return best


def likeliest_header(sample: Sequence[str], options: Options) -> Header | None:
    """For a message, when no row names the text: the first of the commonest width."""
    tables = [list(_rows(sample, each, options)) for each in _delimiters(sample, options)]
    firsts = [
        (
            len(row.names) > 1,
            sum(len(each.names) == len(row.names) for each in rows),
            -row.start,
            row,
        )
        for rows in tables
        for row in rows
        if 2 * _filled(row) > len(row.names)
    ]
    return max(firsts)[-1] if firsts else None


def _delimiters(sample: Sequence[str], options: Options) -> str:
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    return options.separator or (hint[1] if hint else DELIMITERS)


def _rows(sample: Sequence[str], delimiter: str, options: Options) -> Iterator[Header]:
    """The first rows that are not blank."""
    rows = csv_parser.reader(
        sample[:_MOST_LINES],
        delimiter=delimiter,
        quoting=csv_parser.QUOTE_NONE if options.quoting == "none" else csv_parser.QUOTE_MINIMAL,
        skipinitialspace=delimiter != " ",
    )
    start = 1
    id_name = plain("id" if options.id_field is None else options.id_field)
    with suppress(csv_parser.Error):
        for cells in rows:
            names = [cell.strip() for cell in cells]
            if any(names):
                yield Header(names, delimiter, start, rows.line_num, id_name in map(plain, names))
            start = rows.line_num + 1


def _may_follow(above: Sequence[Header], row: Header) -> bool:
    """A row of data may hold the word "text" too. Taking it for the header would drop data."""
    if not above or (row.has_id and not any(each.has_id for each in above)):
        return True
    if len(row.names) == 1:
        return all(len(each.names) == 1 for each in above) and above[-1].end + 1 < row.start
    return all(2 * _filled(each) <= _filled(row) or each.names[0].startswith("#") for each in above)


def _filled(row: Header) -> int:
    return sum(map(bool, row.names))
