"""Choosing a workbook's sheet, and reading its rows as the records of a table."""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from nearsift.index.formats import header as headers
from nearsift.index.formats.fields import MissingFieldError, normalize_name
from nearsift.index.formats.header import Header
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import fatal
from nearsift.index.formats.source import Source
from nearsift.index.formats.spreadsheets.cells import (
    Cell,
    Row,
    Rows,
    Sheet,
    Special,
    as_text,
    may_be_rounded,
    reference,
)
from nearsift.index.formats.spreadsheets.workbook import Workbook, open_workbook, rows_of
from nearsift.index.formats.table import Table, missing_text_message, rounded_id
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import InvalidDocumentError, InvalidRequestError, quote

_MOST_LISTED = 8
_RECALCULATE = "open the file in a spreadsheet program and save it again"


class Chosen(NamedTuple):
    place: int
    rows: Rows
    #: The row that names the text column, if there is one.
    header: Header | None


def read(source: Source) -> Iterator[tuple[int, Record]]:
    """Yield each record with the number of its row."""
    options = source.options
    with open_workbook(source) as workbook:
        chosen = choose_sheet(workbook, options)
    if chosen is None or not chosen.rows.batches:
        return
    if len(workbook.sheets) > 1 and options.sheet is None:
        source.remarks.append(
            f"Read the sheet {quote(workbook.sheets[chosen.place].name)}. Choose another with "
            f"{options.format_option('sheet', 'NAME')} (it has {_listed(workbook.sheets)})."
        )
    header = chosen.header or _header_without_text(chosen, workbook.sheets, options)
    table = Table(header, options)
    checker = _CellChecker(table, source)
    for number, cells in rows_of(chosen.rows):
        if number <= header.end:
            continue
        source.check_record(sum(len(cell) for cell in cells if isinstance(cell, str)), number)
        try:
            checker.check(number, cells)
            filled = table.filled(_texts(cells, chosen.rows.width))
            if filled and (document := table.document(filled)):
                yield number, document
        except InvalidDocumentError as error:
            yield number, error


def choose_sheet(workbook: Workbook, options: Options) -> Chosen | None:
    """Return the sheet that the options name, or else the first visible one with a text column.

    Failing that, return the first visible sheet that is not empty.
    """
    if options.sheet is not None:
        return _load(workbook, _find_sheet(workbook.sheets, options), options)
    first_filled = None
    for place, sheet in enumerate(workbook.sheets):
        if sheet.has_cells and not sheet.is_hidden:
            chosen = _load(workbook, place, options)
            if chosen.header:
                return chosen
            if first_filled is None and chosen.rows.batches:
                first_filled = chosen
    if first_filled is None and any(sheet.is_hidden for sheet in workbook.sheets):
        raise InvalidDocumentError(
            "the visible sheets are empty: choose a hidden one with "
            f"{options.format_option('sheet', 'NAME')} (it has {_listed(workbook.sheets)})"
        )
    return first_filled


class _CellChecker:
    """Refuses a row whose id or content is not a true value, and remarks on other such cells."""

    def __init__(self, table: Table, source: Source) -> None:
        layout = table.layout
        places = {name: place for place, name in enumerate(table.names)}
        self._id = places.get(layout.id or "") if source.options.fields == "stored" else None
        content = layout.texts or (layout.tokens,)
        self._needed = {self._id, *(places.get(name or "") for name in content)}
        self._remarks = source.remarks
        self._has_remarked = False

    def check(self, number: int, cells: Sequence[Cell]) -> None:
        for place, cell in enumerate(cells):
            if isinstance(cell, Special) and cell.kind in ("error", "formula"):
                self._check_faulty(cell, number, place)
            elif place == self._id and may_be_rounded(cell):
                raise rounded_id(as_text(cell))

    def _check_faulty(self, cell: Special, number: int, place: int) -> None:
        name = reference(number, place + 1)
        if place in self._needed and cell.kind == "error":
            raise InvalidDocumentError(f"the cell {name} holds the error {quote(cell.text)}")
        if place in self._needed:
            raise InvalidDocumentError(
                f"the cell {name} holds a formula with no stored value: {_RECALCULATE}"
            )
        if cell.kind == "formula" and not self._has_remarked:
            self._has_remarked = True
            self._remarks.append(
                f"Formulas with no stored value, such as {name}, were read as empty. "
                f"To get their values, {_RECALCULATE}."
            )


def _load(workbook: Workbook, place: int, options: Options) -> Chosen:
    rows = workbook.load(place)
    return Chosen(place, rows, headers.find_in_sheet(_first_rows(rows), options))


def _first_rows(rows: Rows) -> list[tuple[int, list[str]]]:
    first: Iterator[Row] = islice(rows_of(rows), headers.MOST_LINES)
    return [(number, _texts(cells, rows.width)) for number, cells in first]


def _texts(cells: Sequence[Cell], width: int) -> list[str]:
    """Return a row as a delimited file would give it: as text in NFC, to the table's width."""
    texts = [unicodedata.normalize("NFC", as_text(cell)) for cell in cells]
    return texts + [""] * (width - len(texts))


def _header_without_text(chosen: Chosen, sheets: Sequence[Sheet], options: Options) -> Header:
    header = headers.likeliest_in_sheet(_first_rows(chosen.rows), options)
    if header and options.fields == "unchosen":
        return header
    if header:
        header = header._replace(names=list(filter(None, header.names)))
    message = missing_text_message(header, options)
    if len(sheets) > 1:
        message += (
            f", or a sheet other than {quote(sheets[chosen.place].name)} with "
            f"{options.format_option('sheet', 'NAME')} (it has {_listed(sheets)})"
        )
    raise fatal(header.start if header else 1, message, MissingFieldError)


def _find_sheet(sheets: Sequence[Sheet], options: Options) -> int:
    """A name wins over a number, since a sheet may be named 2025."""
    wanted = str(options.sheet)
    places = {str(number): number - 1 for number in range(1, len(sheets) + 1)}
    if not isinstance(options.sheet, int) or wanted not in places:
        places |= {normalize_name(sheet.name): place for place, sheet in enumerate(sheets)}
        places |= {sheet.name: place for place, sheet in enumerate(sheets)}
    place = places.get(wanted, places.get(normalize_name(wanted)))
    if place is None:
        raise InvalidRequestError(
            f"there is no sheet {quote(wanted)}: give a name, or a number from 1 to "
            f"{len(sheets)} (it has {_listed(sheets)})"
        )
    if not sheets[place].has_cells:
        raise InvalidRequestError(f"the sheet {quote(wanted)} is a chart or a macro, not a table")
    return place


def _listed(sheets: Sequence[Sheet]) -> str:
    names = ", ".join(quote(sheet.name) for sheet in sheets[:_MOST_LISTED])
    more = len(sheets) - _MOST_LISTED
    return f"{names} and {more:,} more" if more > 0 else names
