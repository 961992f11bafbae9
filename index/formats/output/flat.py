"""Writing rows as CSV or TSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

import msgspec

from nearsift.index.model.errors import quote
from nearsift.index.model.wording import counted, listed

#: A spreadsheet would run a cell that starts like this, unless it is a plain number.
_FORMULA = re.compile(r" *[=+\-@\t\r\n]")
_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)*")


class Cells:
    """Lays rows out under a header. A cell cannot hold a list or an object, so it gets its JSON."""

    def __init__(self, header: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
        self._header = header
        self._rows = rows
        self._nested: dict[str, None] = {}

    def __iter__(self) -> Iterator[list[Any]]:
        for row in self._rows:
            yield [self._cell(name, row.get(name)) for name in self._header]

    def remarks(self) -> list[str]:
        if not self._nested:
            return []
        columns = listed(list(map(quote, self._nested)))
        return [f"A cell cannot hold a list or an object, so those in {columns} became JSON text."]

    def _cell(self, name: str, value: object) -> object:
        if not isinstance(value, list | dict):
            return value
        self._nested[name] = None
        return msgspec.json.encode(value).decode()


def write_delimited(
    header: Sequence[str], rows: Iterable[Mapping[str, Any]], file: IO[bytes], delimiter: str
) -> list[str]:
    """Return remarks on what was changed."""
    guarded = 0

    def as_text(cell: object) -> object:
        nonlocal guarded
        if isinstance(cell, bool):
            return "true" if cell else "false"
        if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
            guarded += 1
            return f"'{cell}"
        return cell

    cells = Cells(header, rows)
    if header:
        # With a byte-order mark, without which spreadsheets assume a code page.
        text = io.TextIOWrapper(file, "utf-8-sig", newline="")
        try:
            table = csv.writer(text, delimiter=delimiter)
            table.writerow(map(as_text, header))
            table.writerows(map(as_text, row) for row in cells)
        finally:
            text.detach()
    remarks = cells.remarks()
    if guarded:
        remarks.append(
            f"A ' was put before {counted(guarded, 'cell')} that a spreadsheet would run as a "
            "formula. JSON, Parquet and .xlsx keep such texts unchanged."
        )
    return remarks
