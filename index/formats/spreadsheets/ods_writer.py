"""Writing ods, a row at a time.

The libraries for it build the whole document in memory, or lose spaces and fractions of seconds.
"""

import datetime
import io
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from nearsift.index.formats.spreadsheets.cells import as_text, duration
from nearsift.index.formats.spreadsheets.values import Value

_MEDIA_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
#: A reader drops the spaces at the start of a paragraph, and all but the first of a run.
_DROPPED_SPACES = re.compile(r"(?<![^ \t]) +| $")

_URN = "urn:oasis:names:tc:opendocument:xmlns"
_MANIFEST = f"""<?xml version="1.0" encoding="UTF-8"?>
<manifest:manifest xmlns:manifest="{_URN}:manifest:1.0" manifest:version="1.2">
<manifest:file-entry manifest:full-path="/" manifest:media-type="{_MEDIA_TYPE}"/>
<manifest:file-entry manifest:full-path="content.xml" manifest:media-type="text/xml"/>
</manifest:manifest>"""
_DATE = (
    '<number:year number:style="long"/><number:text>-</number:text>'
    '<number:month number:style="long"/><number:text>-</number:text>'
    '<number:day number:style="long"/>'
)
_TIME = (
    '<number:hours number:style="long"/><number:text>:</number:text>'
    '<number:minutes number:style="long"/><number:text>:</number:text>'
    '<number:seconds number:style="long"/>'
)
_START = f"""<?xml version="1.0" encoding="UTF-8"?>
<office:document-content office:version="1.2" xmlns:office="{_URN}:office:1.0"
 xmlns:table="{_URN}:table:1.0" xmlns:text="{_URN}:text:1.0" xmlns:style="{_URN}:style:1.0"
 xmlns:number="{_URN}:datastyle:1.0">
<office:automatic-styles>
<number:date-style style:name="N1">{_DATE}</number:date-style>
<number:date-style style:name="N2">{_DATE}<number:text> </number:text>{_TIME}</number:date-style>
<number:time-style style:name="N3" number:truncate-on-overflow="false">{_TIME}</number:time-style>
<number:boolean-style style:name="N4"><number:boolean/></number:boolean-style>
<style:style style:name="date" style:family="table-cell" style:data-style-name="N1"/>
<style:style style:name="datetime" style:family="table-cell" style:data-style-name="N2"/>
<style:style style:name="time" style:family="table-cell" style:data-style-name="N3"/>
<style:style style:name="boolean" style:family="table-cell" style:data-style-name="N4"/>
<style:style style:name="shown" style:family="table">
<style:table-properties table:display="true"/></style:style>
<style:style style:name="hidden" style:family="table">
<style:table-properties table:display="false"/></style:style>
</office:automatic-styles>
<office:body><office:spreadsheet>"""
_END = "</office:spreadsheet></office:body></office:document-content>"
_EMPTY_CELL = "<table:table-cell/>"


class OdsWriter:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._content_path = path.with_name("content.xml")
        self._content: io.TextIOBase = self._content_path.open("w", encoding="utf-8", newline="")
        self._content.write(_START)
        #: The number of the last row of the current sheet, or None before the first sheet.
        self._last_row: int | None = None

    def add_sheet(self, name: str, is_hidden: bool) -> str:
        """Start a sheet, and return its name, which may have had to change."""
        self._end_sheet()
        name = _NOT_IN_XML.sub("_", name)
        style = "hidden" if is_hidden else "shown"
        self._content.write(
            f'<table:table table:name="{escape(name)}" table:style-name="{style}">'
            "<table:table-column/>"
        )
        self._last_row = 0
        return name

    @staticmethod
    def fault(text: str) -> str | None:
        """Say why a cell cannot hold this text, if it cannot."""
        found = _NOT_IN_XML.search(text)
        return f"has the character U+{ord(found[0]):04X}, which ods cannot hold" if found else None

    def add_row(self, number: int, values: Sequence[Value]) -> None:
        assert self._last_row is not None
        if gap := number - self._last_row - 1:
            self._content.write(
                f'<table:table-row table:number-rows-repeated="{gap}">'
                f"{_EMPTY_CELL}</table:table-row>"
            )
        cells = "".join(map(_cell, values)) or _EMPTY_CELL
        self._content.write(f"<table:table-row>{cells}</table:table-row>")
        self._last_row = number

    def close(self) -> None:
        with self._content:
            self._end_sheet()
            self._content.write(_END)
        with ZipFile(self._path, "w", ZIP_DEFLATED) as archive:
            archive.writestr("mimetype", _MEDIA_TYPE, ZIP_STORED)
            archive.writestr("META-INF/manifest.xml", _MANIFEST)
            archive.write(self._content_path, "content.xml")

    def _end_sheet(self) -> None:
        if self._last_row == 0:
            self.add_row(1, [])  # A table must have a row.
        if self._last_row is not None:
            self._content.write("</table:table>")


def _cell(value: Value) -> str:
    if isinstance(value, str):
        return _text_cell(value) if value else _EMPTY_CELL
    if isinstance(value, bool):
        return _typed_cell("boolean", "boolean-value", str(value).lower(), "boolean")
    if isinstance(value, float):
        return _typed_cell("float", "value", as_text(value), None)
    if isinstance(value, datetime.date):
        style = "datetime" if isinstance(value, datetime.datetime) else "date"
        return _typed_cell("date", "date-value", value.isoformat(), style)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    return _typed_cell("time", "time-value", duration(value).text, "time")


def _typed_cell(kind: str, attribute: str, value: str, style: str | None) -> str:
    styled = f' table:style-name="{style}"' if style else ""
    return (
        f'<table:table-cell{styled} office:value-type="{kind}" office:{attribute}="{value}">'
        f"<text:p>{value}</text:p></table:table-cell>"
    )


def _text_cell(text: str) -> str:
    paragraphs = "".join(f"<text:p>{_paragraph(line)}</text:p>" for line in text.split("\n"))
    return f'<table:table-cell office:value-type="string">{paragraphs}</table:table-cell>'


def _paragraph(line: str) -> str:
    line = escape(line, quote=False)
    line = _DROPPED_SPACES.sub(lambda spaces: f'<text:s text:c="{len(spaces[0])}"/>', line)
    return line.replace("\t", "<text:tab/>").replace("\r", "&#13;")
