"""CSV and TSV, as spreadsheets and databases save them."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

from nearsift.index.formats import csv_parser
from nearsift.index.formats.fields import MissingFieldError
from nearsift.index.formats.header import Header, find_header, likeliest_header, preview_header
from nearsift.index.formats.problems import fatal, not_utf8
from nearsift.index.formats.source import Source
from nearsift.index.formats.table import Table, missing_text_message
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import InvalidDocumentError, quote

#: This bounds the memory of one row: each cell takes sixty bytes, however short it is.
_MOST_DELIMITERS = 2**21


def read(source: Source) -> Iterator[tuple[int, Record]]:
    if not source.first_chunk.strip():
        return
    header = _header(source)
    table = Table(header, source.options)
    if "".join(source.sample[: header.start - 1]).strip():
        source.losses.add("The lines above the table's header were left out.")
    width = len(header.names)
    fewest_cells = max(place for place, name in enumerate(header.names, 1) if name)
    for span, cells in _rows(source, header):
        line = span.start
        filled = table.filled(cells)
        if filled is None:
            continue
        try:
            if source.last_bad_line >= line:
                raise InvalidDocumentError(not_utf8(source.options))
            if len(cells) < fewest_cells or any(filled[width:]):
                raise InvalidDocumentError(
                    f"the row has {len(cells)} cells and the header {width}; a cell that "
                    f"holds {quote(header.delimiter)} or a line break must be in double quotes"
                )
            if document := table.document(filled):
                yield line, document
            else:
                source.losses.add("The rows of totals were left out.")
        except InvalidDocumentError as error:
            yield line, error


def spans(source: Source) -> Iterator[range]:
    """Return the range of line numbers that each row takes."""
    header = _header(source)
    return (span for span, _ in _rows(source, header))


def filled_rows(source: Source) -> Iterator[list[str]]:
    """Return the cells of each row that is neither blank nor the header again."""
    header = _header(source)
    rows = (cells for _, cells in _rows(source, header))
    return (cells for cells in rows if "".join(cells).strip() and cells != header.names)


def _header(source: Source) -> Header:
    options = source.options
    found = find_header(source.sample, options)
    if found is None and options.fields == "unchosen":
        found = preview_header(source.sample, options)
    header = found or likeliest_header(source.sample, options)
    if header and any("\ufffd" in name for name in header.names):
        raise fatal(header.start, not_utf8(options))
    if found:
        return found
    message = missing_text_message(header, options)
    if header is None or len(header.names) == 1:
        message += f", give {options.format_option('delimiter', 'CHARACTER')}"
    lines = options.format_option("format", "lines")
    message += f", or take each line as a text with {lines}"
    raise fatal(header.start if header else 1, message, MissingFieldError)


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
