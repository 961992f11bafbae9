import io

import pytest

from nearsift.index.formats import compression
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from tests.index.formats.helpers import read, refusal, unnamed


@pytest.mark.parametrize("size", [3, 4, 5, 2**20])
def test_lines_end_only_at_line_ends(monkeypatch, size):
    monkeypatch.setattr(compression, "CHUNK_BYTES", size)
    *good, bad = read("one \r\n\r\n two\u2028\x0cé\rthree\n \n".encode() + b"\xff", "lines")
    assert unnamed(good) == [{"text": "one"}, {"text": "two\u2028\x0cé"}, {"text": "three"}]
    assert bad.startswith("line 6: the text is not valid UTF-8")


def test_token_lines():
    assert unnamed(read("1 007 \n\n3\t4\n")) == [{"tokens": ["1", "007"]}, {"tokens": ["3", "4"]}]


def test_libsvm_keeps_the_nonzero_indices():
    assert unnamed(read("# note\n-1 qid:2 03:0.5 4:0 5:-0e3 9:1e-9 # 8:1\n1,2 7:1\n6:1\n+1\n")) == [
        {"tokens": [3, 9], "metadata": {"label": "-1", "qid": "2"}},
        {"tokens": [7], "metadata": {"label": "1,2"}},
        {"tokens": [6]},
        {"tokens": [], "metadata": {"label": "+1"}},
    ]


@pytest.mark.parametrize("word", ["3", "x:1", "3:x", "-3:1", "3:nan", "9" * 5000 + ":1"], ids=len)
def test_a_bad_libsvm_pair(word):
    (message,) = read(f"1 2:1 {word}\n", "libsvm")
    assert message.startswith("line 1: '")
    assert message.endswith("is not index:value")


@pytest.mark.parametrize(
    ("text", "format"),
    [
        (' {"text": "a"}', "json"),
        ('[\n{"text": "a"}]', "json"),
        ("[]", "json"),
        ("id;text\n1;a", "csv"),
        ("text\na, b", "csv"),
        ("1 2:1\n0 3:1", "libsvm"),
        ("1 2\n3", "tokens"),
        ("[1] A note, with a comma\n{braces}, too", "lines"),
        ("Hello, world\nGoodbye, world\n", "lines"),
        ("We take\nimage, text, video\nand more", "lines"),
        ("Word\nand\nword\n", "lines"),
        ("PAR1 is a gene", "lines"),
        ("", "lines"),
    ],
)
def test_a_format_is_told_by_how_it_starts(text, format):
    assert Reader(io.BytesIO(text.encode()), Options()).format == format


@pytest.mark.parametrize("table", ["name,body\nAda,hello\n", "id\tbody\n1\thello\n"])
def test_a_table_without_a_text_column_is_not_taken_for_prose(table):
    assert "--text-field" in refusal(table)


def test_a_format_is_told_by_name():
    names = ["a/B.CSV.GZ", "x.jsonl", "x.svm.gz", "x.txt", "csv", "-"]
    assert list(map(by_name, names)) == ["csv", "json", "libsvm", None, None, None]


def test_options_that_cannot_apply_are_refused():
    assert "no fields" in refusal("a", "lines", text_field=["a"])
    for encoding in ("cp9999", "hex", "unicode_escape", "a\0"):
        assert "unknown encoding" in refusal("a", encoding=encoding)
    assert "one character" in refusal("a", delimiter=",,")


def ids(data, format="lines"):
    return [each["id"] for each in read(data, format) if isinstance(each, dict)]


def test_made_ids_differ_between_files_and_repeat_for_the_same_records():
    first = ids("same\nsame\none\n")
    second = ids("same\nsame\ntwo\n")
    assert len({*first, *second}) == 6
    assert ids("same\r\n\r\nsame\r\none".encode("utf-16")) == first
    # They are stored, so a later release must make the same.
    assert first[0] == "1-79605241d6a0c1cc"


def test_mending_a_late_line_changes_no_other_id():
    lines = [b"line %d\n" % n for n in range(1500)]
    broken = ids(b"".join([*lines[:1200], b"\xff\n", *lines[1201:]]))
    assert len(set(ids(b"".join(lines))) - set(broken)) == 1


def test_one_record_without_an_id_among_others_is_a_fault():
    assert read('{"text": "a"}\n{"id": 1, "text": "b"}') == [
        'line 1: the record has no "id", though others have',
        {"id": 1, "text": "b"},
    ]
