"""The values of cells, and the messages in which the worker process sends them."""

import datetime
from typing import Literal, NamedTuple

import msgspec

#: A spreadsheet keeps 15 digits of a number.
LEAST_INEXACT = 10**15

#: A "formula" is one with no stored value. Its text is empty.
Kind = Literal["date", "datetime", "time", "duration", "error", "formula"]


class Special(msgspec.Struct, array_like=True, frozen=True):
    """A cell that is not a text, a number or a truth value."""

    kind: Kind
    text: str


#: An empty cell is "".
Cell = str | float | bool | Special
#: A row's number, from 1, and its cells from column A to the last that is filled.
Row = tuple[int, list[Cell]]

UNCALCULATED = Special("formula", "")


class Sheet(NamedTuple):
    name: str
    is_hidden: bool
    #: A sheet may be a chart instead.
    has_cells: bool


class Limits(NamedTuple):
    #: For the unpacked workbook, and again for the values of one sheet.
    most_bytes: int
    #: For the rectangle around the cells of one sheet.
    most_cells: int
    memory_bytes: int
    cpu_seconds: int


class Contents(msgspec.Struct, tag=True):
    """The worker's first message."""

    sheets: list[Sheet]


class Rows(msgspec.Struct, tag=True):
    """The rows of a sheet that are not empty. Each batch is a list of `Row`, as MessagePack."""

    width: int
    batches: list[bytes]


class Refusal(msgspec.Struct, tag=True):
    cause: Literal["too large", "unreadable", "not a workbook"]
    message: str


def too_many_cells(fault: str, limits: Limits) -> str:
    return (
        f"{fault}, and rows times columns may be at most {limits.most_cells:,}: "
        "delete any stray cell far from the table, or save it as CSV"
    )


def duration(length: datetime.timedelta) -> Special:
    """Return a length of time in ISO 8601, such as PT36H5M0S."""
    sign = "-" if length.days < 0 else ""
    minutes, seconds = divmod(abs(length), datetime.timedelta(minutes=1))
    digits = f"{seconds.total_seconds():f}".rstrip("0").rstrip(".")
    return Special("duration", f"{sign}PT{minutes // 60}H{minutes % 60}M{digits}S")


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Special):
        return cell.text
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    return str(int(cell)) if cell.is_integer() and abs(cell) <= 2**53 else repr(cell)


def may_be_rounded(cell: Cell) -> bool:
    """Say whether a number is so long that a float, or a limit of 15 digits, may have cut it."""
    if not isinstance(cell, float) or abs(cell) < LEAST_INEXACT:
        return False
    return abs(cell) >= 2**53 or cell % 10 == 0


def reference(row: int, column: int) -> str:
    """Return the name of a cell, such as B7. Both numbers count from 1."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"
