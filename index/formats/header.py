"""Finding the header of a table, and with it the delimiter of a delimited one."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import median_high
from typing import NamedTuple

from nearsift.index.formats import csv_parser
from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.options import Options

DELIMITERS = ",;\t|"
#: The delimiter for a table of one column, whose cells may hold the usual ones unquoted.
NO_DELIMITER = "\x1f"

#: The header is looked for in this many lines or rows.
MOST_LINES = 50
#: Excel takes a first line such as "sep=;" to name the delimiter.
_EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?\s*', re.IGNORECASE)

#: Rows of a spreadsheet, each with its number.
NumberedRows = Iterable[tuple[int, list[str]]]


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
    tables = (_rows(sample, delimiter, options) for delimiter in _delimiters(sample, options))
    best = _naming_text(tables, options)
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


def preview_header(sample: Sequence[str], options: Options) -> Header | None:
    """Return the likeliest header, to read a table by when no column need be its text.

    If most rows do not have its width, the table has one column, whose cells hold delimiters.
    """
    header = likeliest_header(sample, options)
    if options.separator is not None:
        return header
    if header and len(header.names) > 1:
        rows = list(_rows(sample, header.delimiter, options))
        single = sum(len(row.names) == 1 for row in rows)
        alike = sum(len(row.names) == len(header.names) for row in rows)
        if len(rows[0].names) > 1 or alike > max(single, 1):
            return header
    return next(_rows(sample, NO_DELIMITER, options), None)


def find_in_sheet(rows: NumberedRows, options: Options) -> Header | None:
    """Do as `find_header` does, for the first rows of a spreadsheet."""
    return _naming_text([_sheet_rows(rows, options)], options)


def likeliest_in_sheet(rows: NumberedRows, options: Options) -> Header | None:
    """Return the first row that reaches as far right as most do, and is more than half filled."""
    candidates = _sheet_rows(rows, options)
    if not candidates:
        return None
    reaches = [max(place for place, name in enumerate(row.names) if name) for row in candidates]
    usual_reach = median_high(reaches)
    usual_count = median_high(map(_count_filled, candidates))
    wide = (
        row
        for row, reach in zip(candidates, reaches, strict=True)
        if reach >= usual_reach and 2 * _count_filled(row) > usual_count
    )
    return next(wide, candidates[0])


def _naming_text(tables: Iterable[Iterable[Header]], options: Options) -> Header | None:
    """Return the best row that names the text column, over several ways to split the rows."""
    wanted = set(map(normalize_name, options.text_field or ("text", "tokens")))
    found = []
    for rows in tables:
        above: list[Header] = []
        for row in rows:
            if wanted & set(map(normalize_name, row.names)) and _may_follow(above, row):
                found.append(row)
            above.append(row)
    return max(found, key=lambda row: (row.has_id, _count_filled(row), -row.start), default=None)


def _sheet_rows(rows: NumberedRows, options: Options) -> list[Header]:
    headers = (_as_header(cells, NO_DELIMITER, number, number, options) for number, cells in rows)
    return [row for row in headers if any(row.names)]


def _as_header(cells: list[str], delimiter: str, start: int, end: int, options: Options) -> Header:
    names = [cell.strip() for cell in cells]
    id_name = normalize_name("id" if options.id_field is None else options.id_field)
    return Header(names, delimiter, start, end, has_id=id_name in map(normalize_name, names))


def _delimiters(sample: Sequence[str], options: Options) -> str:
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    return options.separator or (hint[1] if hint else DELIMITERS)


def _rows(sample: Sequence[str], delimiter: str, options: Options) -> Iterator[Header]:
    """Yield the first rows that are not blank, each as a possible header."""
    rows = csv_parser.reader(
        sample[:MOST_LINES],
        delimiter=delimiter,
        quoting=csv_parser.QUOTE_NONE if options.quoting == "none" else csv_parser.QUOTE_MINIMAL,
        skipinitialspace=delimiter != " ",
    )
    start = 1
    with suppress(csv_parser.Error):
        for cells in rows:
            row = _as_header(cells, delimiter, start, rows.line_num, options)
            if any(row.names):
                yield row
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
