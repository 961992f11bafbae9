"""Writing a table as a workbook, and copying a workbook without some of its rows."""

import shutil
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from nearsift.index.formats.source import Source
from nearsift.index.formats.spreadsheets.cells import Special, reference
from nearsift.index.formats.spreadsheets.ods_writer import OdsWriter
from nearsift.index.formats.spreadsheets.records import choose_sheet
from nearsift.index.formats.spreadsheets.values import Value, fitted, from_cell
from nearsift.index.formats.spreadsheets.workbook import open_workbook, rows_of
from nearsift.index.formats.spreadsheets.xlsx_writer import XlsxWriter
from nearsift.index.model.errors import InvalidRequestError, quote

_Writer = XlsxWriter | OdsWriter

_WRITERS: dict[str, type[_Writer]] = {"xlsx": XlsxWriter, "ods": OdsWriter}
_MOST_ROWS = 2**20
_MOST_COLUMNS = 2**14
_ADVICE = "write CSV, JSON or Parquet instead"


def check_writable(format: str) -> None:
    if format not in _WRITERS:
        raise InvalidRequestError(f"{format} can be read but not written: name the output .xlsx")


def write(
    header: Iterable[str], rows: Iterable[Iterable[object]], file: IO[bytes], format: str
) -> None:
    """Write a workbook of one sheet, or raise an error and write nothing if the rows do not fit.

    Text stays text. So does a number or a date that a sheet would change, and a list or a dict
    is written as JSON.
    """
    with _writer(file, format) as writer:
        writer.add_sheet("Sheet1", is_hidden=False)
        for number, row in enumerate(chain([header], rows), 1):
            _add_row(writer, number, [fitted(value) for value in row])


def copy_without(
    source: Source, dropped: Mapping[int, int], target: IO[bytes], format: str
) -> None:
    """Copy the values of every sheet, except for the `dropped` records of the one that is read.

    `dropped` maps the position of a record to the number of its row. The rows below move up.
    """
    notes = ["The copy has the values of the cells, but no formatting, formulas or charts."]
    with open_workbook(source) as workbook, _writer(target, format) as writer:
        chosen = choose_sheet(workbook, source.options)
        for place, sheet in enumerate(workbook.sheets):
            if not sheet.has_cells:
                continue
            name = writer.add_sheet(sheet.name, sheet.is_hidden)
            if name != sheet.name:
                notes.append(f"The sheet {quote(sheet.name)} is named {quote(name)} in the copy.")
            if chosen and place == chosen.place:
                rows = chosen.rows
                gone = sorted(set(dropped.values()))
            else:
                rows = workbook.load(place)
                gone = []
            for number, cells in rows_of(rows):
                above = bisect_left(gone, number)
                if gone[above : above + 1] != [number]:
                    values = [fitted(from_cell(cell)) for cell in cells]
                    _add_row(writer, number - above, values)
                    for cell, value in zip(cells, values, strict=True):
                        if isinstance(cell, Special) and isinstance(value, str):
                            _note_change(cell, notes)
    source.remarks.extend(notes)


def _note_change(cell: Special, notes: list[str]) -> None:
    """Say, once for each kind, that a cell had to become text."""
    if cell.kind == "formula":
        note = "Formulas with no stored value are empty in the copy."
    elif cell.kind == "error":
        note = "Errors such as #N/A are text in the copy."
    else:
        note = "Dates before March 1900, and times that a sheet would change, are text in the copy."
    if note not in notes:
        notes.append(note)


@contextmanager
def _writer(file: IO[bytes], format: str) -> Iterator[_Writer]:
    """The workbook is made in a folder of its own, because `file` may not be able to seek."""
    check_writable(format)
    with tempfile.TemporaryDirectory(prefix="nearsift-") as folder:
        path = Path(folder, "workbook")
        writer = _WRITERS[format](path)
        try:
            yield writer
        finally:
            writer.close()
        with path.open("rb") as workbook:
            shutil.copyfileobj(workbook, file)


def _add_row(writer: _Writer, number: int, values: Sequence[Value]) -> None:
    if number > _MOST_ROWS:
        raise InvalidRequestError(f"a sheet holds at most {_MOST_ROWS:,} rows: {_ADVICE}")
    if len(values) > _MOST_COLUMNS:
        raise InvalidRequestError(f"a sheet holds at most {_MOST_COLUMNS:,} columns: {_ADVICE}")
    for column, value in enumerate(values, 1):
        if isinstance(value, str) and (fault := _fault(writer, value)):
            cell = reference(number, column)
            raise InvalidRequestError(f"the text for the cell {cell} {fault}: {_ADVICE}")
    writer.add_row(number, values)


def _fault(writer: _Writer, text: str) -> str | None:
    try:
        text.encode()
    except UnicodeEncodeError:
        return "has half of a surrogate pair, which is not Unicode"
    return writer.fault(text)
