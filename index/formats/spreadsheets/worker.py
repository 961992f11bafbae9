"""The process that parses a workbook, with limits on its memory and time.

python-calamine allocates the whole rectangle around a sheet's cells, and ends its process if it
cannot. A file of 5 kB can ask for gigabytes, so even local files are parsed here.

The arguments are the file's path and the `Limits`. The process sends `Contents`, and then `Rows`
for each index of a sheet that comes as a line of standard input. It may send a `Refusal` in place
of either. A message is its length in eight bytes, followed by MessagePack.
"""

import datetime
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import msgspec
import python_calamine as calamine

from nearsift.index.formats.spreadsheets import corrections
from nearsift.index.formats.spreadsheets.cells import (
    Cell,
    Contents,
    Limits,
    Refusal,
    Row,
    Rows,
    Sheet,
    Special,
    duration,
    reference,
    too_many_cells,
)

_ROWS_PER_BATCH = 256
#: `iter_rows` saves memory, but it makes every empty row above the cells too.
_MOST_ROWS_TO_PASS = 1000
_ENCRYPTED_STREAM = "EncryptedPackage".encode("utf-16-le")
_ODS_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"


class _RefusedError(Exception):
    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


def _too_large(message: str) -> _RefusedError:
    return _RefusedError(Refusal("too large", message))


def _serve(path: Path, limits: Limits) -> None:
    # python-calamine takes the format from the suffix.
    path = path.rename(path.with_suffix(_suffix(path, limits)))
    workbook = calamine.CalamineWorkbook.from_path(path)
    sheets = [
        Sheet(
            each.name,
            is_hidden=each.visible != calamine.SheetVisibleEnum.Visible,
            has_cells=each.typ == calamine.SheetTypeEnum.WorkSheet,
        )
        for each in workbook.sheets_metadata
    ]
    _send(Contents(sheets))
    for index in map(int, sys.stdin):
        _send(_read_sheet(workbook, path, index, limits))


def _suffix(path: Path, limits: Limits) -> str:
    """Tell the format by the content, and check the size and the checksums of an archive."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            # An xlsx with a password has the same container as xls.
            return ".xlsx" if _ENCRYPTED_STREAM in file.read() else ".xls"
    with ZipFile(path) as archive:
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        is_xlsx = "xl/workbook.xml" in names
        if not is_xlsx and "content.xml" not in names:
            raise _RefusedError(Refusal("not a workbook", ""))
        if sum(member.file_size for member in archive.infolist()) > limits.most_bytes:
            raise _too_large(f"it is over the limit of {limits.most_bytes} bytes, once unpacked")
        if archive.testzip() is not None:
            raise ValueError("a wrong checksum")
        if not is_xlsx and not archive.read("mimetype").startswith(_ODS_TYPE):
            raise _RefusedError(Refusal("not a workbook", ""))
    return ".xlsx" if is_xlsx else ".ods"


def _read_sheet(
    workbook: calamine.CalamineWorkbook, path: Path, index: int, limits: Limits
) -> Rows:
    sheet = workbook.get_sheet_by_index(index)
    top, _ = sheet.start or (0, 0)
    bottom, right = sheet.end or (0, 0)
    if (bottom + 1 - top) * (right + 1) > limits.most_cells:
        corner = reference(bottom + 1, right + 1)
        raise _too_large(too_many_cells(f"its cells reach to {corner}", limits))
    rows = _rows(sheet, corrections.find(path, index, sheet.name))
    found = Rows(0, [])
    size = 0
    while batch := list(islice(rows, _ROWS_PER_BATCH)):
        found.width = max(found.width, *(len(cells) for _, cells in batch))
        found.batches.append(msgspec.msgpack.encode(batch))
        size += len(found.batches[-1])
        if size > limits.most_bytes:
            raise _too_large(f"its cells hold over the limit of {limits.most_bytes} bytes")
    return found


def _rows(sheet: calamine.CalamineSheet, corrected: corrections.Corrections) -> Iterator[Row]:
    for index, values in _values(sheet, corrected.keys()):
        cells = [value if type(value) is str else _cell(value) for value in values]
        for column, cell in corrected.get(index, {}).items():
            cells += [""] * (column + 1 - len(cells))
            if not isinstance(cell, Special) or cell.kind != "datetime":
                cells[column] = cell
            elif isinstance(values[column], datetime.time):
                cells[column] = _early_date(cell.text)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield index + 1, cells


def _values(
    sheet: calamine.CalamineSheet, also_rows: Iterable[int]
) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row's index and values from column A. Of `also_rows`, none is left out."""
    top, left = sheet.start or (0, 0)
    end = 0 if sheet.end is None else sheet.end[0] + 1
    others = sorted(also_rows)
    yield from ((index, []) for index in others if index < top)
    if end:
        is_near_top = top <= _MOST_ROWS_TO_PASS
        rows = islice(sheet.iter_rows(), top, None) if is_near_top else sheet.to_python()
        for index, values in zip(range(top, end), rows, strict=True):
            if values.count("") < len(values):
                yield index, [""] * left + values
            else:
                yield index, []
    yield from ((index, []) for index in others if index >= end)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else Special("error", "#NUM!")
    if isinstance(value, datetime.datetime):
        return Special("datetime", value.isoformat())
    if isinstance(value, datetime.date):
        return Special("date", value.isoformat())
    if isinstance(value, datetime.time):
        return Special("time", value.isoformat())
    assert isinstance(value, datetime.timedelta)
    return duration(value)


def _early_date(text: str) -> Special:
    day, _, time = text.partition("T")
    if not day:
        return Special("error", "#NUM!")
    return Special("date", day) if time == "00:00:00" else Special("datetime", text)


def _send(message: Contents | Rows | Refusal) -> None:
    data = msgspec.msgpack.encode(message)
    sys.stdout.buffer.write(len(data).to_bytes(8))
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def _limit_resources(limits: Limits) -> None:
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        for kind, most in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_CPU, limits.cpu_seconds),
            (resource.RLIMIT_DATA, limits.memory_bytes),
        ):
            with suppress(ValueError, OSError):  # A lower limit is in force already.
                resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _main(path: Path, limits: Limits) -> None:
    _limit_resources(limits)
    try:
        _serve(path, limits)
    except _RefusedError as error:
        _send(error.refusal)
    except MemoryError:
        sys.exit("memory allocation failed")  # Rust ends the process with the same words.
    except calamine.PasswordError:
        _send(Refusal("unreadable", "it has a password: save a copy without one"))
    except corrections.TooDeepError:
        _send(Refusal("unreadable", f"its XML is nested over {corrections.MOST_DEPTH} deep"))
    # Anything else, a panic in Rust too, ends the process. Its parent reports a damaged file.


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Limits(*map(int, sys.argv[2:])))
