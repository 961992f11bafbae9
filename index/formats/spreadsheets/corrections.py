"""Finding the cells for which python-calamine gives a wrong value.

It gives an empty text for an error such as #N/A, and for a formula with no stored value. It gives
midnight for a date before 1900 in xlsx and xls. In ods it drops tabs and line breaks, and gives
a duration as text.
"""

import datetime
import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from nearsift.index.formats.spreadsheets.cells import UNCALCULATED, Special, duration

#: The right cells, by row and then by column. Both count from 0.
Corrections = defaultdict[int, dict[int, str | Special]]

MOST_DEPTH = 100

# Most sheets have no such cells, and a search for these is much quicker than parsing.
_XLSX_SIGNS = re.compile(rb"""["']e["']|[<:]f[\s/>]|v>-""")
_ODS_SIGNS = re.compile(rb"""formula|["']error["']|:tab[\s/>]|:line-break|:time-value""")
_RECALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_REFERENCE = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d+)")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
#: The day that has the serial number 0.
_EPOCH = datetime.datetime(1899, 12, 30)
_EPOCH_1904 = datetime.datetime(1904, 1, 1)
_USES_1904 = re.compile(rb"""date1904=["'](1|true)""")

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_ODS_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}


class TooDeepError(Exception):
    pass


def find(path: Path, index: int, name: str) -> Corrections:
    """Return the corrections for one sheet. The suffix of `path` gives the format.

    A correction of the kind "datetime" holds only for a cell that was read as a time of day.
    """
    found: Corrections = defaultdict(dict)
    finder = {".xlsx": _in_xlsx, ".xls": _in_xls, ".ods": _in_ods}[path.suffix]
    for row, column, cell in finder(path, index, name):
        found[row][column] = cell
    return found


_Found = Iterator[tuple[int, int, str | Special]]


def _in_xls(path: Path, index: int, name: str) -> _Found:
    import xlrd

    with xlrd.open_workbook(
        path,
        logfile=io.StringIO(),
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        encoding_override="latin-1",  # Only old files need one, and no text is taken from here.
    ) as book:
        sheet = book.sheet_by_name(name) if name in book.sheet_names() else book[index]
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#N/A")
                    yield row, column, Special("error", text)
                elif kind == xlrd.XL_CELL_DATE and (serial := sheet.cell_value(row, column)) < 0:
                    yield row, column, _before(_EPOCH_1904 if book.datemode else _EPOCH, serial)


def _in_xlsx(path: Path, index: int, name: str) -> _Found:
    with ZipFile(path) as archive:
        workbook = _member(archive, "xl/workbook.xml")
        xml = _member(archive, _sheet_path(archive, workbook, index))
    if not _XLSX_SIGNS.search(xml):
        return
    # Programs that cannot calculate store 0 for every formula, and set this flag.
    has_placeholders = bool(_RECALCULATE_ON_OPENING.search(workbook))
    epoch = _EPOCH_1904 if _USES_1904.search(workbook) else _EPOCH
    row = -1
    for element in _elements(xml, ("}row",)):
        row = int(element.get("r", row + 2)) - 1
        namespace = element.tag.removesuffix("row")
        column = -1
        for cell in element.iterfind(f"{namespace}c"):
            column += 1
            if named := _REFERENCE.fullmatch(cell.get("r", "")):
                row = int(named[2]) - 1
                column = _column_index(named[1])
            if correction := _xlsx_correction(cell, namespace, has_placeholders, epoch):
                yield row, column, correction


def _xlsx_correction(
    cell: Element, namespace: str, has_placeholders: bool, epoch: datetime.datetime
) -> Special | None:
    kind = cell.get("t", "n")
    value = cell.findtext(f"{namespace}v")
    if kind == "e" and value:
        return Special("error", value)
    if cell.find(f"{namespace}f") is not None and kind != "inlineStr":
        is_missing = value is None or (value == "" and kind != "str")
        if is_missing or (has_placeholders and kind == "n" and value == "0"):
            return UNCALCULATED
    if kind == "n" and value and value.startswith("-") and cell.get("s"):
        return _before(epoch, float(value))
    return None


def _before(epoch: datetime.datetime, serial: float) -> Special:
    """Return the moment of a negative serial number. Its text is empty if it is before year 1."""
    try:
        moment = epoch + datetime.timedelta(seconds=round(serial * 86_400))
    except OverflowError:
        return Special("datetime", "")
    return Special("datetime", moment.isoformat())


def _sheet_path(archive: ZipFile, workbook: bytes, index: int) -> str:
    sheet = ElementTree.fromstring(workbook).findall("{*}sheets/{*}sheet")[index]
    wanted = next(value for key, value in sheet.items() if key.endswith("}id"))
    relationships = ElementTree.fromstring(_member(archive, "xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in relationships if each.get("Id") == wanted)
    if target.startswith(("/", "xl/")):
        return target.lstrip("/")
    return posixpath.normpath(f"xl/{target}")


def _member(archive: ZipFile, name: str) -> bytes:
    """Some programs write the names of members in another case, or with backslashes."""
    names = {each.lower().replace("\\", "/"): each for each in archive.namelist()}
    return archive.read(names[name.lower()])


def _column_index(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _in_ods(path: Path, index: int, name: str) -> _Found:
    with ZipFile(path) as archive:
        xml = archive.read("content.xml")
    if not _ODS_SIGNS.search(xml):
        return
    found: list[tuple[range, range, str | Special]] = []
    top = 0
    for element in _elements(xml, (f"{_TABLE}table", f"{_TABLE}table-row")):
        if element.tag == f"{_TABLE}table-row":
            rows = range(top, top + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
            found += [(rows, columns, cell) for columns, cell in _ods_row(element)]
            top = rows.stop
        elif element.get(f"{_TABLE}name") == name:
            break
        else:
            found.clear()
            top = 0
    for rows, columns, cell in found:
        yield from ((row, column, cell) for row, column in product(rows, columns))


def _ods_row(row: Element) -> Iterator[tuple[range, str | Special]]:
    left = 0
    for cell in row:
        columns = range(left, left + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
        left = columns.stop
        if correction := _ods_correction(cell):
            yield columns, correction


def _ods_correction(cell: Element) -> str | Special | None:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind == "time":
        return _ods_duration(cell.get(f"{_OFFICE}time-value", ""))
    if kind not in ("string", None):
        return None
    paragraphs = cell.findall(f"{_TEXT}p")
    text = "\n".join(map(_ods_text, paragraphs))
    if cell.get(f"{_CALC}value-type") == "error":
        return Special("error", text or "#N/A")
    if kind is None and not paragraphs and cell.get(f"{_TABLE}formula"):
        return UNCALCULATED
    is_spaced = "\t" in text or "\n" in text
    return text if is_spaced and not cell.get(f"{_OFFICE}string-value") else None


def _ods_duration(value: str) -> Special | None:
    """Return None for a time of day, which is stored in the same way."""
    parts = _DURATION.fullmatch(value)
    if parts is None:
        return None
    days, hours, minutes, seconds = (float(each or 0) for each in parts.groups()[1:])
    length = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if parts[1]:
        return duration(-length)
    if length.days:
        return duration(length)
    return Special("time", (_EPOCH + length).time().isoformat())


def _ods_text(element: Element) -> str:
    if element.tag in _ODS_SPACES:
        return _ODS_SPACES[element.tag] * int(element.get(f"{_TEXT}c", 1))
    inside = (_ods_text(child) + (child.tail or "") for child in element)
    return (element.text or "") + "".join(inside)


def _elements(xml: bytes, tag_endings: tuple[str, ...]) -> Iterator[Element]:
    """Yield the elements with these tags as they end, and then free their content."""
    depth = 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start":
            depth += 1
            if depth > MOST_DEPTH:
                raise TooDeepError
        else:
            depth -= 1
            if element.tag.endswith(tag_endings):
                yield element
                element.clear()
