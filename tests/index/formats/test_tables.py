import csv
import gzip
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.model.errors import InvalidDocumentError
from tests.index.formats.helpers import read, refusal, unnamed

ROWS = [["id", "text", "lang"], ["007", 'Café, "très"\nchaud; bon', "fr"], ["é7", "Größe", ""]]
DOCUMENTS = [
    {"id": "007", "text": ROWS[1][1], "metadata": {"lang": "fr"}},
    {"id": "é7", "text": "Größe"},
]


def saved(rows=ROWS, **dialect):
    csv.writer(file := io.StringIO(), **{"lineterminator": "\r\n", **dialect}).writerows(rows)
    return file.getvalue()


AS_SAVED = {
    "plain": saved(),
    "mark": saved().encode("utf-8-sig"),
    "utf-16": saved(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": saved().encode("utf-16-be"),
    "utf-32": saved().encode("utf-32"),
    "gzip": gzip.compress(saved().encode(), mtime=0),
    "semicolons": saved(delimiter=";"),
    "bars": saved(delimiter="|"),
    "hint": "sep=:\n" + saved(delimiter=":"),
    "old mac": saved(lineterminator="\r", quoting=csv.QUOTE_ALL),
    "unended": saved().rstrip(),
    "decomposed": unicodedata.normalize("NFD", saved()),
    "blank rows": saved([[], ROWS[0], ["", "", ""], ROWS[1], [" "], ROWS[2], [], []]),
    "title": saved([["Text", "", ""], ["Saved on", "1 May", "by me"], [], *ROWS]),
    "header": saved([[" ID ", "Text\xa0", "lang"], *ROWS[1:]]),
    "sums": saved([*ROWS, ["Total", "", "2"]]),
    "spare column": saved([[*row, ""] for row in ROWS]),
    "joined files": saved(ROWS[:2]) + "\ufeff" + saved(ROWS[::2]),
    "spaces": 'id, text, lang\n007 , "Café, ""très""\nchaud; bon", fr\né7, Größe, \n',
    "protected id": saved([ROWS[0], ['="007"', *ROWS[1][1:]], ROWS[2]]),
}


@pytest.mark.parametrize("way", AS_SAVED)
@pytest.mark.parametrize("format", ["csv", "tsv", None])
def test_a_table_reads_the_same_however_it_was_saved(way, format):
    assert read(AS_SAVED[way], format) == DOCUMENTS


CELL = st.text('ab é,;\t|"\r\n\0', max_size=8).map(lambda cell: f"x{cell}")


@given(st.lists(st.tuples(CELL, CELL), max_size=5), st.sampled_from(",;\t|"))
def test_any_cells_come_back(cells, delimiter):
    rows = [["text", "note", "id"], *([*each, at] for at, each in enumerate(cells))]
    try:
        found = read(table := saved(rows, delimiter=delimiter), "csv")
    except InvalidDocumentError as doubt:
        if not {"--quoting", "--encoding"} & {*doubt.message.split()}:
            raise
        found = read(table, "csv", quoting="double", encoding="utf-8")
    assert found == [
        {"id": str(at), "text": text, "metadata": {"note": note}}
        for at, (text, note) in enumerate(cells)
    ]


def test_a_very_long_cell():
    text = "long\r\ncell, " * 300_000
    assert read(saved([["id", "text"], ["a", text], ["b", ""]]), "csv") == [
        {"id": "a", "text": text},
        {"id": "b", "text": ""},
    ]
    assert "line 2: the record is longer than 9999" in refusal(
        'id,text\na,"' + text, "csv", most_bytes=9999
    )


def test_a_code_page_is_detected_or_named():
    legacy = saved().encode("cp1252")
    assert read(legacy, "csv") == DOCUMENTS
    in_doubt = saved().encode("cp850")
    assert [each[:7] for each in read(in_doubt, "csv")] == ["line 2:", "line 4:"]
    assert "in cp850" in read(in_doubt, "csv")[0]
    assert "?encoding=" in refusal("id,text,größe\n".encode("cp850"), "csv", over_http=True)
    for data in (legacy, saved().encode(), saved().encode("utf-16")):
        assert read(data, "csv", encoding="Windows-1252") == DOCUMENTS
    assert refusal(b"id,text\na,b\nc,\x81", "csv", encoding="cp1252").startswith("line 3: ")


def test_fields_are_chosen_by_name():
    table = "Report\n\nSKU;Title;Body;Price;;Price\n1;Tea;Green;1,50;x;2\n2;;Black;;;\n"
    assert read(table, id_field="sku", text_field=["body", "TITLE"]) == [
        {
            "id": "1",
            "text": "Green\nTea",
            "metadata": {"Price (column 4)": "1,50", "column 5": "x", "Price (column 6)": "2"},
        },
        {"id": "2", "text": "Black"},
    ]
    assert "--text-field NAME (it has 'SKU', 'Title', 'Body'" in refusal(table, "csv")
    assert "no field 'titel'" in refusal(table, "csv", text_field=["body", "titel"])
    assert "--id-field" in refusal(table, "csv", text_field=["body"], id_field="key")


def test_one_column_may_hold_any_delimiter():
    assert unnamed(read('Text\none, two; three\n"four\nfive"\n', "csv")) == [
        {"text": "one, two; three"},
        {"text": "four\nfive"},
    ]


def test_a_column_of_tokens():
    assert read('id,tokens\na,oak 007\nb,"[""x y"", 1]"\nc,\n') == [
        {"id": "a", "tokens": ["oak", "007"]},
        {"id": "b", "tokens": ["x y", 1]},
        {"id": "c", "tokens": []},
    ]
    assert read("id,text,tokens\na,b,12\n") == [
        {"id": "a", "text": "b", "metadata": {"tokens": "12"}}
    ]


def test_quotes_in_tsv_that_no_spreadsheet_wrote():
    table = 'id\ttext\n1\t"Hello" he said\n2\t"open\n3\tshut"\n'
    assert [each["text"] for each in read(table)] == ['"Hello" he said', '"open', 'shut"']
    assert "--quoting" in refusal('id\ttext\n2\t"open\n3\tshut"\n')
    late = "id\ttext\n" + f"0\t{'x' * 999}\n" * 1100 + '2\t"open\n3\tshut"\n'
    assert refusal(late).startswith("line 1102: a quoted cell runs on to line 1103")
    assert read(late, quoting="none")[-1] == {"id": "3", "text": 'shut"'}
    assert read(late, quoting="double")[-1] == {"id": "2", "text": "open\n3\tshut"}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,one, two,en", "has 4 cells and the header 3"),
        ("a,one", "has 2 cells"),
        ("1.23457E+11,one,en", "rounded the id"),
    ],
)
def test_a_bad_row_spoils_only_itself(row, cause):
    bad, good = read(f"id,text,lang\n\n{row}\nb,two,\n", "csv")
    assert bad.startswith("line 3: ")
    assert cause in bad
    assert good == {"id": "b", "text": "two"}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('id,text\na,b\nc,"open\nd,e\n', "line 3: a quoted cell is never closed"),
        ('id,text\na,"say \\"hi\\" now"\n', "line 2: a quoted cell has a lone quote"),
        ("id,text,text\n", "2 columns are named 'text'"),
        ("ID,Id,text\n", "may be the field 'ID' or 'Id'"),
        ("id,kind,body\n1,text,hello\n2,text,bye\n", "--text-field"),
        (",kind,body\n1,text,hello\n", "--text-field"),
        ("1,hello\n2,bye\n", "--format lines"),
        ("id:text\n1:hello\n", "--delimiter"),
        (b"PK\x03\x04\x14\0", "save it as CSV"),
        ("Привет мир, как дела\n".encode("utf-16-le"), "--encoding utf-16-le"),
    ],
)
def test_what_cannot_be_read_names_its_cause(table, cause):
    assert cause in refusal(table, "csv")
