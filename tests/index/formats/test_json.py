import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.formats import compression
from tests.index.formats.helpers import read, refusal, unnamed


def test_other_fields_become_metadata():
    lines = (
        '{"ID": 1, "Text": "a", "n": null, "metadata": {"m": [2]}}\n{"id": "007", "tokens": [1]}'
    )
    assert read(lines) == [
        {"id": 1, "text": "a", "metadata": {"n": None, "m": [2]}},
        {"id": "007", "tokens": [1]},
    ]
    assert (
        "both a field and a key" in read('{"id": 1, "text": "", "n": 1, "metadata": {"n": 2}}')[0]
    )


def test_fields_are_chosen_by_name():
    lines = '{"key": "a", "id": 5, "title": "T", "year": 1999}\n'
    lines += '{"key": "b", "title": "U"}\n{"key": "c"}'
    first, second, third = read(lines, id_field="key", text_field=["title", "year"])
    assert first == {"id": "a", "text": "T\n1999", "metadata": {"id": 5}}
    assert second == {"id": "b", "text": "U"}
    assert third.startswith("line 3: there is no field 'title'")
    assert refusal(lines, text_field=["title", "yaer"]) == "no record has the field 'yaer'"
    assert unnamed(read('{"tags": ["x", 1]}', text_field=["tags"])) == [{"tokens": ["x", 1]}]


TEXT = st.text('ab"\\{}[], \né', max_size=12)
RECORD = st.fixed_dictionaries(
    {
        "id": st.just("i"),
        "text": TEXT,
        "metadata": st.fixed_dictionaries(
            {"n": st.lists(st.dictionaries(TEXT, TEXT, max_size=2), max_size=3)}
        ),
    }
)


@given(st.lists(RECORD, max_size=8), st.sampled_from([None, 1]), st.integers(8, 90))
def test_an_array_reads_the_same_in_pieces_of_any_size(records, indent, size):
    text = json.dumps([*records, 7, {"id": "last", "text": ""}], indent=indent, ensure_ascii=False)
    whole = read(text, "json")
    assert whole[:-2] == records
    assert f"record {len(records) + 1}: should be an object" in whole[-2]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compression, "CHUNK_BYTES", size)
        assert read(text, "json") == whole
        assert read(text.encode("utf-16"), "json") == whole


@pytest.mark.parametrize("gap", ["\n", " "])
def test_a_fault_deep_in_a_long_array_is_found_without_reading_on(gap):
    record = json.dumps({"id": "a", "text": "x" * 999}) + "," + gap
    text = "[" + record * 2000 + "{oops}," + record * 5000
    line = 2001 if gap == "\n" else 1
    assert refusal(text, most_bytes=2**22).startswith(f"line {line}: JSON is malformed")


def test_a_broken_first_line_spoils_only_itself():
    bad, good = read('{"id": "a",\n{"id": "b", "text": ""}\n')
    assert (bad, good) == ("line 1: JSON is malformed: it ends too soon", {"id": "b", "text": ""})
