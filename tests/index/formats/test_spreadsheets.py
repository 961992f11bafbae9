import datetime
import gzip
import io

import pytest

from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.source import NotTextError
from nearsift.index.model.errors import BodyTooLargeError
from tests.index.formats.helpers import read, refusal
from tests.index.formats.workbooks import Error, Xml, edited, ods, xls, xlsx, zipped

HEADER = ["id", "text"]
SMALL = [HEADER, ["a", "tea"]]
TEA = [{"id": "a", "text": "tea"}]


def opened(data, **options):
    reader = Reader(io.BytesIO(data), Options(**options))
    return [record for _, record in reader], reader


@pytest.mark.parametrize("make", [xlsx, xls, ods])
def test_a_sheet_is_read_by_the_rules_of_a_table(make):
    header = [None, "ID", "Text", "n", "n"]
    rows = [
        [],
        [None, "Stock list"],
        header,
        [None, " 007 ", "Gro\u0308ße", datetime.date(2025, 3, 1), 2.5, True],
        [],
        header,
        [None, 8, 1984, datetime.datetime(2025, 3, 1, 9, 30), Error("#DIV/0!")],
        [None, 12345678901234567890, "rounded by a float"],
        [None, 4111111111111110, "rounded to 15 digits"],
        [None, 999999999999999, Error("#N/A")],
        [None, 4111111111111111, "exact"],
        [None, "Total", None, 3],
        [None, Error("#N/A")],
    ]
    data = make(Notes=[["Counted in March"]], Stock=rows)
    first = {"n (column 4)": "2025-03-01", "n (column 5)": "2.5", "column 6": "TRUE"}
    second = {"n (column 4)": "2025-03-01T09:30:00", "n (column 5)": "#DIV/0!"}
    records = read(data)
    assert records[:2] == [
        {"id": "007", "text": "Größe", "metadata": first},
        {"id": "8", "text": "1984", "metadata": second},
    ]
    assert records[2].startswith("line 8: a spreadsheet seems to have rounded the id '1.2345")
    assert records[3].startswith("line 9: a spreadsheet seems to have rounded the id '4111")
    assert records[4:] == [
        "line 10: the cell C10 holds the error '#N/A'",
        {"id": "4111111111111111", "text": "exact"},
        "line 13: the cell B13 holds the error '#N/A'",
    ]
    assert by_name(f"Stock.{make.__name__.upper()}.gz") == make.__name__


def test_the_first_visible_sheet_with_a_text_column_is_read():
    other = [HEADER, ["b", "other"]]
    data = xlsx(hidden=["Old"], Old=other, Empty=[], Cover=[["Hello"]], Data=SMALL, More=other)
    records, reader = opened(data)
    assert [record.text for record in records] == ["tea"]
    assert reader.remarks == [
        "Read the sheet 'Data'. Choose another with --sheet NAME "
        "(it has 'Old', 'Empty', 'Cover', 'Data', 'More')."
    ]


@pytest.mark.parametrize(("sheet", "text"), [("data ", "a"), ("1", "b"), (1, "a"), ("3", "c")])
def test_a_sheet_by_name_or_number(sheet, text):
    data = xlsx(**{"Data": [["text"], ["a"]], "1": [["text"], ["b"]], "Last": [["text"], ["c"]]})
    assert [record["text"] for record in read(data, sheet=sheet)] == [text]


def test_what_is_not_there_is_answered_with_what_is():
    data = xlsx(Cover=[["Report"], ["sku", "body"], [1, "tea"]], Empty=[])
    assert refusal(data, sheet="0") == (
        "there is no sheet '0': give a name, or a number from 1 to 2 (it has 'Cover', 'Empty')"
    )
    assert refusal(data) == (
        "line 2: there is no field 'text': choose one with --text-field NAME (it has 'sku', "
        "'body'), or a sheet other than 'Cover' with --sheet NAME (it has 'Cover', 'Empty')"
    )
    assert read(data, sheet="Empty") == []


@pytest.mark.parametrize(
    "data",
    [
        xlsx(Data=[[*HEADER, "n"], ["a", "=B9"], ["b", "tea", "=B9"]]),
        edited(
            xlsx(Data=[[*HEADER, "n"], ["a", "=B9"], ["b", "tea", "=B9"]]),
            b'<v>0</v></c></row><row r="3',
            b'</c></row><row r="3',
        ),
        ods(
            Data=[
                [*HEADER, "n"],
                ["a", Xml('<table:table-cell table:formula="of:=B9"/>')],
                ["b", "tea", Xml('<table:table-cell table:formula="of:=B9"/>')],
            ]
        ),
    ],
    ids=["placeholder", "no value", "ods"],
)
def test_formulas_with_no_stored_value(data):
    (bad, good), reader = opened(data)
    assert "the cell B2 holds a formula with no stored value" in bad.message
    assert (good.text, good.metadata) == ("tea", None)
    assert "such as C3, were read as empty" in reader.remarks[0]


def test_a_calculated_formula_gives_its_value():
    data = edited(xlsx(Data=[HEADER, ["a", "=B9"]]), b' fullCalcOnLoad="1"', b"")
    assert read(data) == [{"id": "a", "text": "0"}]


def test_a_date_before_1900():
    data = xlsx(Data=[[*HEADER, "born", "n"], ["a", "tea", datetime.date(2000, 1, 1), -3]])
    (record,) = read(edited(data, b"<v>36526</v>", b"<v>-364</v>"))
    assert record["metadata"] == {"born": "1898-12-31", "n": "-3"}


def test_spaces_and_repeats_in_ods():
    row = Xml(
        '<table:table-row table:number-rows-repeated="2">'
        '<table:table-cell table:number-columns-repeated="2" office:value-type="string">'
        "<text:p>a<text:tab/>b<text:line-break/><text:span>c</text:span></text:p>"
        "</table:table-cell></table:table-row>"
    )
    rest = Xml(
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    )
    records = read(ods(Data=[["note", "text"], row, rest]))
    assert [(each["text"], each["metadata"]) for each in records] == [
        ("a\tb\nc", {"note": "a\tb\nc"})
    ] * 2


def test_the_content_decides_between_workbook_and_text():
    assert read(gzip.compress(xlsx(Data=SMALL)), "xls") == TEA
    assert read(xls(Data=SMALL), "csv") == TEA
    assert read("id\ttext\na\ttea\n", "xls") == TEA
    assert "HTML or XML, not a workbook" in refusal("<table><tr><td>id,text", "xls")
    assert "not a workbook" in refusal("", "ods")


@pytest.mark.parametrize("format", [None, "xlsx"])
def test_other_archives_are_refused(format):
    document = zipped({"word/document.xml": "<a/>", "xl/a.xml": ""})
    with pytest.raises(NotTextError, match="a zip archive or an Office document"):
        read(document, format)


@pytest.mark.parametrize(
    "data",
    [
        xlsx(Data=SMALL)[:-100],
        xls(Data=SMALL)[:1500],
        xls(Data=SMALL).replace(b"\x03\0\0tea", b"\x03\0\xfftea"),
        edited(xlsx(Data=SMALL), b"</sheetData>", b""),
        edited(xlsx(Data=SMALL), b"<v>3</v>", b"<v>99</v>"),
    ],
    ids=["cut archive", "cut xls", "panic in Rust", "unclosed element", "missing string"],
)
def test_a_damaged_workbook(data, capfd):
    assert "it is damaged" in refusal(data, "xlsx")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'r="B2"', b'r="XFD1048576"', "delete any stray cell"),
        (b'r="B2"', b'r="XFD5000"', "MiB of memory: delete any stray cell"),
        (b'r="B2"', b'r="XFD100"', "its cells reach to XFD100"),
        (b"<sheetData>", b"<sheetData>" + b" " * 10**6, "1000000 bytes, once unpacked"),
    ],
    ids=["last cell", "very far cell", "far cell", "bomb"],
)
def test_too_large_a_workbook(old, new, message):
    with pytest.raises(BodyTooLargeError, match=message):
        read(edited(xlsx(Data=SMALL), old, new), over_http=True, most_bytes=10**6)


def test_one_text_in_very_many_cells():
    with pytest.raises(BodyTooLargeError, match="its cells hold over the limit"):
        read(xlsx(Data=[["a" * 30_000]] * 50), over_http=True, most_bytes=10**6)


def test_deep_xml():
    nest = b"<a>" * 200 + b"</a>" * 200
    data = edited(xlsx(Data=[["=1"]]), b"</sheetData>", b"</sheetData>" + nest)
    assert "nested over 100 deep" in refusal(data)


@pytest.mark.parametrize(
    "data",
    [
        b"Report\nsku,name\n1,tea\n2,rice\n",
        xlsx(Data=[["Report"], ["sku", "name"], [1, "tea"], [2, "rice"]]),
    ],
    ids=["csv", "xlsx"],
)
def test_a_table_needs_no_text_column_if_the_fields_are_unchosen(data):
    records = read(data, "csv", fields="unchosen")
    assert [each["metadata"] for each in records] == [
        {"sku": "1", "name": "tea"},
        {"sku": "2", "name": "rice"},
    ]


def test_a_single_column_whose_cells_hold_commas():
    records = read("name\ntea, green\nrice\nbeans\n", "csv", fields="unchosen")
    assert [each["metadata"]["name"] for each in records] == ["tea, green", "rice", "beans"]


def test_a_text_field_is_a_column_and_never_a_path():
    assert read("id,a.b\na,tea\n", "csv", text_field=["a.b"]) == TEA
    assert "no field 'a.b'" in refusal("text,a\ntea,b\n", "csv", text_field=["text", "a.b"])


def test_an_id_that_is_not_stored_cannot_make_a_record_bad():
    data = xlsx(Data=[HEADER, [10**20, "tea"], [Error("#N/A"), "rice"]])
    assert [each["text"] for each in read(data, fields="compared")] == ["tea", "rice"]
    assert read("id,text\n1.2E+20,tea\n", fields="compared") == [{"id": "1.2E+20", "text": "tea"}]
