"""Python's values, in the forms that a sheet holds without changing them."""

import datetime
import math
from decimal import Decimal

import msgspec

from nearsift.index.formats.spreadsheets.cells import LEAST_INEXACT, Cell, Special, duration

Value = str | float | bool | datetime.date | datetime.time | datetime.timedelta

#: Spreadsheet programs disagree on earlier dates, because Excel takes 1900 for a leap year.
_FIRST_DAY = datetime.date(1900, 3, 1)


def from_cell(cell: Cell) -> Value:
    if not isinstance(cell, Special):
        return cell
    kind = {
        "date": datetime.date,
        "datetime": datetime.datetime,
        "time": datetime.time,
        "duration": datetime.timedelta,
    }.get(cell.kind, str)
    value: Value = msgspec.convert(cell.text, kind)
    return value


def fitted(value: object) -> Value:
    """Return a value that a sheet can hold. One that it would round or shift becomes text."""
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return float(value) if abs(value) < LEAST_INEXACT else str(value)
    if isinstance(value, Decimal):
        is_short = value.is_finite() and abs(value) < LEAST_INEXACT
        return float(value) if is_short and Decimal(f"{float(value):.15g}") == value else str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value if _fits(value) else value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value if value.days >= 0 and value.microseconds % 1000 == 0 else duration(value).text
    plain = msgspec.to_builtins(value, enc_hook=str, str_keys=True)
    return plain if isinstance(plain, str) else msgspec.json.encode(plain).decode()


def _fits(moment: datetime.date | datetime.time) -> bool:
    """A sheet has no time zones, and keeps milliseconds."""
    if isinstance(moment, datetime.date) and moment.toordinal() < _FIRST_DAY.toordinal():
        return False
    if isinstance(moment, datetime.datetime | datetime.time):
        return moment.tzinfo is None and moment.microsecond % 1000 == 0
    return True
