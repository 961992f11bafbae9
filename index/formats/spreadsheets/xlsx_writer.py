"""Writing xlsx, through XlsxWriter."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nearsift.index.formats.spreadsheets.values import Value

_MOST_CHARACTERS = 32_767
_LONGEST_NAME = 31
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f]|^'|'$")
#: A datetime is a date too, so it comes first.
_NUMBER_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
#: Wide enough for a date and time, which a narrower column shows as ####.
_DATE_COLUMN_WIDTH = 19


class _AllDigits(float):
    """XlsxWriter formats a number with 16 digits, and some floats need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


class XlsxWriter:
    def __init__(self, path: Path) -> None:
        import xlsxwriter

        options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
        self._book = xlsxwriter.Workbook(str(path), options)
        self._formats = {
            kind: self._book.add_format({"num_format": pattern})
            for kind, pattern in _NUMBER_FORMATS.items()
        }
        self._sheet: Any = None
        self._has_visible_sheet = False
        self._date_columns: set[int] = set()

    def add_sheet(self, name: str, is_hidden: bool) -> str:
        """Start a sheet, and return its name, which may have had to change."""
        name = _NOT_IN_NAMES.sub("_", name[:_LONGEST_NAME])
        taken = {sheet.name.lower() for sheet in self._book.worksheets()}
        number = len(taken)
        while not name or name.lower() in taken:
            number += 1
            name = f"Sheet{number}"
        self._sheet = self._book.add_worksheet(name)
        self._date_columns.clear()
        if is_hidden:
            self._sheet.hide()
        elif not self._has_visible_sheet:
            self._sheet.activate()
            self._has_visible_sheet = True
        return name

    @staticmethod
    def fault(text: str) -> str | None:
        """Say why a cell cannot hold this text, if it cannot."""
        if len(text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
            return f"is longer than the {_MOST_CHARACTERS:,} characters that a cell holds"
        return None

    def add_row(self, number: int, values: Sequence[Value]) -> None:
        row = number - 1
        for column, value in enumerate(values):
            if isinstance(value, str):
                if value:
                    self._sheet.write_string(row, column, value)
            elif isinstance(value, bool):
                self._sheet.write_boolean(row, column, value)
            elif isinstance(value, float):
                self._sheet.write_number(row, column, _AllDigits(value))
            else:
                self._write_time(row, column, value)

    def close(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None

    def _write_time(self, row: int, column: int, value: Value) -> None:
        style = next(style for kind, style in self._formats.items() if isinstance(value, kind))
        self._sheet.write_datetime(row, column, value, style)
        if column not in self._date_columns:
            self._date_columns.add(column)
            self._sheet.set_column(column, column, _DATE_COLUMN_WIDTH)
