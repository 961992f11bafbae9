"""Workbooks for tests, made without the writers under test."""

import datetime
import io
import zipfile
from html import escape

import xlsxwriter
import xlwt

URN = "urn:oasis:names:tc:opendocument:xmlns"
CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"


class Error(str):
    """A cell that holds #N/A or #DIV/0!."""


class Xml(str):
    """A cell of ods, as it is stored."""


def xlsx(hidden=(), **sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "d/m/yy", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.hide() if name in hidden else sheet.activate()
            for row, column, value in _cells(rows):
                if isinstance(value, Error):
                    sheet.write_formula(row, column, "=A1", None, value)
                else:
                    sheet.write(row, column, value)
    return file.getvalue()


def xls(**sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, value in _cells(rows):
            if isinstance(value, Error):
                sheet.row(row).set_cell_error(column, {"#N/A": 0x2A, "#DIV/0!": 0x07}[value])
            elif isinstance(value, datetime.date):
                sheet.write(row, column, value, xlwt.easyxf(num_format_str="d/m/yy"))
            else:
                sheet.write(row, column, value)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def ods(**sheets):
    tables = "".join(
        f'<table:table table:name="{name}">{"".join(map(_ods_row, rows))}</table:table>'
        for name, rows in sheets.items()
    )
    names = " ".join(f'xmlns:{each}="{URN}:{each}:1.0"' for each in ("office", "table", "text"))
    content = (
        f'<office:document-content {names} xmlns:calcext="{CALC}"><office:body>'
        f"<office:spreadsheet>{tables}</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content, zipfile.ZIP_STORED if name == "mimetype" else None)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(data, old, new):
    """Return a workbook with some of its XML replaced."""
    members = unzipped(data)
    assert any(old in content for content in members.values())
    return zipped({name: content.replace(old, new) for name, content in members.items()})


def _cells(rows):
    for row, values in enumerate(rows):
        yield from ((row, column, each) for column, each in enumerate(values) if each is not None)


def _ods_row(values):
    if isinstance(values, Xml):
        return values
    return f"<table:table-row>{''.join(map(_ods_cell, values or [None]))}</table:table-row>"


def _ods_cell(value):
    if isinstance(value, Xml):
        return value
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, Error):
        kind = '"string" office:string-value="" calcext:value-type="error"'
    elif isinstance(value, str):
        kind = '"string"'
    elif isinstance(value, bool):
        kind = f'"boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, datetime.date):
        kind = f'"date" office:date-value="{value.isoformat()}"'
    else:
        kind = f'"float" office:value="{value}"'
    text = f"<text:p>{escape(str(value))}</text:p>"
    return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"
