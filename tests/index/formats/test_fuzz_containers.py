"""Whatever is done to compressed data or a workbook, it gives its content or one of our errors."""

import datetime
import re
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from nearsift.index.model.errors import InvalidBodyError, InvalidRequestError
from tests.conftest import EFFORT
from tests.index.formats.helpers import read
from tests.index.formats.test_compression import PACKERS, unpacked
from tests.index.formats.test_spreadsheet_writing import sheets_of, written
from tests.index.formats.workbooks import Error, ods, unzipped, xlsx, zipped

ROWS = [["id", "text", "n"], [1, "a\tb", Error("#N/A")], [-2, "c", datetime.date(2025, 3, 1)]]
SHEETS = [(xlsx(Data=ROWS), "xl/worksheets/sheet1.xml"), (ods(Data=ROWS), "content.xml")]
ODD_VALUES = [b"", b"0", b"-1e999", b"e", b"time", b"XFE0", b"9" * 30, b"&#0;", b"<", b"\xff"]


@settings(max_examples=100 * EFFORT)
@given(st.sampled_from(list(PACKERS)), st.lists(st.binary(), min_size=1), st.binary(max_size=20))
def test_frames_and_whatever_follows_them(name, parts, tail):
    data = b"".join(map(PACKERS[name], parts))
    assert unpacked(data) == b"".join(parts)
    with suppress(InvalidBodyError):
        assert unpacked(data + tail) == b"".join(parts)


@settings(max_examples=5 * EFFORT)
@given(st.sampled_from(SHEETS), st.sampled_from(ODD_VALUES), st.data())
def test_a_sheet_with_an_odd_attribute_or_value(sheet, odd, data):
    workbook, name = sheet
    members = unzipped(workbook)
    xml = members[name]
    spans = [each.span() for each in re.finditer(rb'(?<==")[^"]+|(?<=<v>)[^<]+', xml)]
    start, end = data.draw(st.sampled_from(spans[::-1]))
    with suppress(InvalidRequestError):
        assert len(read(zipped(members | {name: xml[:start] + odd + xml[end:]}))) <= 2


@settings(max_examples=20 * EFFORT)
@given(st.lists(st.text(st.sampled_from("a =<&_\r\n🙂") | st.characters(), min_size=1), min_size=1))
def test_any_text_is_written_to_xlsx_unchanged(texts):
    with suppress(InvalidRequestError):
        assert sheets_of(written([texts], "xlsx"))["Sheet1"][1] == texts
