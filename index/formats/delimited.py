"""CSV and TSV, as spreadsheets and databases save them."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import msgspec

from nearsift.index.formats import csv_parser
from nearsift.index.formats.fields import Fields, Layout, normalize_name
from nearsift.index.formats.header import Header, find_header, likeliest_header
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, fatal, not_utf8
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import InvalidDocumentError, quote

# These bound the memory of one row: each cell takes sixty bytes, however short it is.
_MOST_COLUMNS = 2**14
_MOST_DELIMITERS = 2**21
#: A spreadsheet saves a long number in this form, as in 1.23E+15, and so loses digits.
_ROUNDED_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d\d+")
#: People write ="007" to make a spreadsheet keep a number as text.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
#: A row with such an id and no text holds a spreadsheet's sums, and is skipped.
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def read(source: Source) -> Iterator[tuple[int, Record]]:
    if not source.first_chunk.strip():
        return
    fields = Fields(source.options, tabular=True)
    header = _header(source, fields)
    try:
        names = _unique_names(header.names, source)
        layout = fields.layout(tuple(names))
    except InvalidDocumentError as error:
        raise fatal(header.start, error.message) from None
    fewest_cells = max(place for place, name in enumerate(header.names, 1) if name)
    for span, cells in _rows(source, header):
        line = span.start
        filled = [cell if cell and not cell.isspace() else None for cell in cells]
        if not any(filled) or (len(names) > 1 and cells == header.names):
            continue  # Files joined end to end repeat their header.
        try:
            if source.last_bad_line >= line:
                raise InvalidDocumentError(not_utf8(source.options))
            if len(cells) < fewest_cells or any(filled[len(names) :]):
                raise InvalidDocumentError(
                    f"the row has {len(cells)} cells and the header {len(names)}; a cell that "
                    f"holds {quote(header.delimiter)} or a line break must be in double quotes"
                )
            filled += [None] * (len(names) - len(filled))
            document = fields.document(_parse_cells(dict(zip(names, filled, strict=False)), layout))
            if document.text or document.tokens or not _TOTAL.fullmatch(str(document.id)):
                yield line, document
        except InvalidDocumentError as error:
            yield line, error


def spans(source: Source) -> Iterator[range]:
    """Return the range of line numbers that each row takes."""
    header = _header(source, Fields(source.options, tabular=True))
    return (span for span, _ in _rows(source, header))


def filled_rows(source: Source) -> Iterator[list[str]]:
    """Return the cells of each row that is neither blank nor the header again."""
    header = _header(source, Fields(source.options, tabular=True))
    rows = (cells for _, cells in _rows(source, header))
    return (cells for cells in rows if "".join(cells).strip() and cells != header.names)


def _header(source: Source, fields: Fields) -> Header:
    options = source.options
    found = find_header(source.sample, options)
    header = found or likeliest_header(source.sample, options)
    if header and any("\ufffd" in name for name in header.names):
        raise fatal(header.start, not_utf8(options))
    if found:
        return found
    wanted = options.text_field[0] if options.text_field else "text"
    message = fields.missing_message(wanted, header.names if header else [], "text_field")
    if header is None or len(header.names) == 1:
        message += f", give {options.format_option('delimiter', 'CHARACTER')}"
    lines = options.format_option("format", "lines")
    raise fatal(
        header.start if header else 1, f"{message}, or take each line as a text with {lines}"
    )


def _unique_names(names: Sequence[str], source: Source) -> list[str]:
    """Name blank and repeated columns by their number. The id and text must not be repeated."""
    options = source.options
    used = {
        normalize_name(each)
        for each in (options.id_field or "id", *(options.text_field or ["text"]))
    }
    if len(names) > _MOST_COLUMNS:
        raise InvalidDocumentError(f"the table has more than {_MOST_COLUMNS} columns")
    counts = Counter(names)
    for name, count in counts.items():
        if count > 1 and normalize_name(name) in used:
            raise InvalidDocumentError(
                f"{count} columns are named {quote(name)}: rename all but one"
            )
    unique = []
    for number, name in enumerate(names, 1):
        if not name:
            unique.append(f"column {number}")
        elif counts[name] > 1:
            unique.append(f"{name} (column {number})")
        else:
            unique.append(name)
    return unique


def _rows(source: Source, header: Header) -> Iterator[tuple[range, list[str]]]:
    """Yield the cells of each row below the header, with the numbers of its lines."""
    options = source.options
    start = header.end + 1
    size = 0
    delimiters = 0

    def lines() -> Iterator[str]:
        nonlocal size, delimiters
        for line in islice(source.text_lines(), header.end, None):
            size += len(line)
            source.check_record(size, start)
            delimiters += line.count(header.delimiter)
            if delimiters > _MOST_DELIMITERS:
                raise fatal(start, f"the row has more than {_MOST_DELIMITERS} delimiters")
            yield line

    guess_quoting = options.quoting is None and header.delimiter == "\t"
    quotes_are_text = options.quoting == "none" or (
        guess_quoting and _has_bare_quotes(source, header)
    )
    tracked = csv_parser.TrackedLines(lines())
    rows = csv_parser.reader(
        tracked,
        delimiter=header.delimiter,
        quoting=csv_parser.QUOTE_NONE if quotes_are_text else csv_parser.QUOTE_MINIMAL,
        skipinitialspace=f"{header.delimiter} " in source.sample[header.start - 1],
        strict=True,
    )
    as_text = f"if quotes are part of the text, use {options.format_option('quoting', 'none')}"
    try:
        for cells in rows:
            end = header.end + rows.line_num
            is_suspect = guess_quoting and end > start
            if is_suspect and _are_whole_rows("\t".join(cells).splitlines(), header):
                raise fatal(
                    start,
                    f"a quoted cell runs on to line {end}, over what look like rows; {as_text}, "
                    f"and if not {options.format_option('quoting', 'double')}",
                )
            yield range(start, end + 1), cells
            start = end + 1
            size = 0
            delimiters = 0
    except csv_parser.Error:
        fault = "is never closed" if tracked.ran_out else "has a lone quote inside"
        raise fatal(start, f'a quoted cell {fault}: write a quote as "", or, {as_text}') from None


def _has_bare_quotes(source: Source, header: Header) -> bool:
    """Say whether the quotes in a TSV file are certainly part of the text.

    Spreadsheets quote cells in TSV, and most other programs never do. The quotes are text if
    every line of the sample is a whole row, and the sample does not parse with quoting.
    """
    lines = source.sample[header.end :]
    if not _are_whole_rows(lines, header):
        return False
    tracked = csv_parser.TrackedLines(lines)
    try:
        deque(csv_parser.reader(tracked, delimiter="\t", strict=True), 0)
    except csv_parser.Error:
        # The sample may end inside a quoted cell.
        return not (source.is_long and tracked.ran_out)
    return False


def _are_whole_rows(lines: Sequence[str], header: Header) -> bool:
    counts = [line.count("\t") for line in lines if line.strip()]
    return len(counts) > 0 and set(counts) == {len(header.names) - 1}


def _parse_cells(record: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """Parse the id and a list of tokens. Other cells stay strings, so that 007 stays 007."""
    if layout.id is not None and (given := record[layout.id]):
        given = given.strip()
        if _ROUNDED_NUMBER.fullmatch(given):
            raise InvalidDocumentError(
                f"a spreadsheet seems to have rounded the id {quote(given)}: "
                "format the column as text and save it again"
            )
        formula = _TEXT_FORMULA.fullmatch(given)
        record[layout.id] = formula[1] if formula else given
    if layout.tokens is not None and not layout.texts:
        cell = (record[layout.tokens] or "").strip()
        check_nesting(cell.encode(), InvalidDocumentError)
        try:
            record[layout.tokens] = msgspec.json.decode(cell) if cell[:1] == "[" else cell.split()
        except JSON_ERRORS:
            raise InvalidDocumentError(
                "the tokens should be a JSON array, or have only spaces between them"
            ) from None
    return record
