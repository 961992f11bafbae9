import datetime
import io
from decimal import Decimal

import pytest
from python_calamine import SheetVisibleEnum, load_workbook

from nearsift.index.formats import spreadsheets
from nearsift.index.formats.options import Options
from nearsift.index.formats.source import Source
from nearsift.index.formats.spreadsheets import writing
from nearsift.index.model.errors import InvalidRequestError
from tests.index.formats.helpers import read
from tests.index.formats.workbooks import Error, ods, unzipped, xlsx

DAY = datetime.date(2025, 3, 1)
each_format = pytest.mark.parametrize("format", ["xlsx", "ods"])


def written(rows, format):
    file = io.BytesIO()
    spreadsheets.write(["text"], iter(rows), file, format)
    return file.getvalue()


def sheets_of(data):
    book = load_workbook(io.BytesIO(data))
    return {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}


@each_format
def test_text_stays_as_it_is(format):
    texts = ["=1+1", "{=A1}", "@a", "007", "http://a.invalid/", "#N/A", "<r>&</r>", "_x0041_"]
    texts += ["  a  b ", "a\t b\n\n c\r\nd", "\na", "🙂" * 16_383]
    if format == "xlsx":
        texts.append("a\0b\x1b\ufffe")
    data = written([[text] for text in texts], format)
    assert [record["text"] for record in read(data)] == texts
    xml = b"".join(unzipped(data).values())
    assert not any(mark in xml for mark in (b"<f>", b"<f ", b":formula", b"hyperlink"))


@each_format
def test_values_keep_their_type_unless_a_sheet_would_change_them(format):
    kept = [7, 0.1 + 0.2, 1e300, True, DAY, datetime.datetime(2025, 3, 1, 9, 30, 5)]
    changed = {
        "9007199254740993": 2**53 + 1,
        "0.1234567890123456789": Decimal("0.1234567890123456789"),
        2.5: Decimal("2.50"),
        "nan": float("nan"),
        "1500-01-01": datetime.date(1500, 1, 1),
        "2025-03-01T00:00:00+00:00": datetime.datetime(2025, 3, 1, tzinfo=datetime.UTC),
        "": None,
        '{"a":[1,"é"]}': {"a": [1, "é"]},
    }
    _, row = sheets_of(written([[*kept, *changed.values()]], format))["Sheet1"]
    assert row == [*kept, *changed]
    assert row[3] is True


@each_format
def test_times_and_durations(format):
    row = ["a", datetime.time(9, 5, 1, 250_000), datetime.timedelta(hours=36, seconds=10)]
    (record,) = read(written([row], format))
    assert record["metadata"] == {"column 2": "09:05:01.250000", "column 3": "PT36H0M10S"}


@pytest.mark.parametrize(
    ("rows", "format", "message"),
    [
        ([["a", "a" * 32_768]], "xlsx", "cell B2 is longer than the 32,767 characters"),
        ([["🙂" * 16_384]], "xlsx", "cell A2 is longer"),
        ([["\ud800"]], "xlsx", "cell A2 has half of a surrogate pair"),
        ([["a\0"]], "ods", r"cell A2 has the character U\+0000"),
        ([[None] * 16_385], "ods", "at most 16,384 columns"),
        ([[1]] * 5, "xlsx", "at most 5 rows"),
        ([], "xls", "name the output .xlsx"),
    ],
)
def test_what_does_not_fit_is_refused(rows, format, message, monkeypatch):
    monkeypatch.setattr(writing, "_MOST_ROWS", 5)
    file = io.BytesIO()
    with pytest.raises(InvalidRequestError, match=message):
        spreadsheets.write(["text"], rows, file, format)
    assert file.getvalue() == b""


def copied(data, dropped, format):
    source = Source(io.BytesIO(data), Options())
    target = io.BytesIO()
    spreadsheets.copy_without(source, dropped, target, format)
    return target.getvalue(), source.remarks


@each_format
def test_a_copy_keeps_titles_types_and_other_sheets(format):
    top = [["Stock", "", ""], ["", "", ""], ["id", "text", "day"], ["007", "tea", DAY]]
    other = [[1], [2], [3], [4], [5]]
    stock = [*top, [8, "tea", DAY], [9, "rice", Error("#N/A")], [10, "rice", DAY]]
    copy, remarks = copied(xlsx(hidden=["Old"], Old=other, Stock=stock), {1: 5, 3: 7}, format)
    assert sheets_of(copy) == {"Old": other, "Stock": [*top, [9, "rice", "#N/A"]]}
    visible = [sheet.visible for sheet in load_workbook(io.BytesIO(copy)).sheets_metadata]
    assert visible == [SheetVisibleEnum.Hidden, SheetVisibleEnum.Visible]
    assert remarks == [
        "The copy has the values of the cells, but no formatting, formulas or charts.",
        "Errors such as #N/A are text in the copy.",
    ]


def test_a_name_that_xlsx_does_not_allow():
    copy, remarks = copied(ods(**{"a/b": [["text"]], "A_B": []}), {}, "xlsx")
    assert sheets_of(copy) == {"a_b": [["text"]], "Sheet2": []}
    assert remarks[1] == "The sheet 'a/b' is named 'a_b' in the copy."
