import csv
import json
from pathlib import Path

import pyarrow
import pytest
from pyarrow import parquet

SHOP = """id,name,price
007,Sony VCT-R640 tripod,-5.5
008,,1
009,Bose SoundLink Mini,=1+1
010,Canon PIXMA printer,3
"""
STOCK = """sku;title;price
b;bose soundlink mini;4
s;Tripod VCTR640;5
c;Canon EOS camera\x1b[2J;6
"""
FIELDS = ("--text-field", "name", "--right-field", "title", "--right-id-field", "sku")


@pytest.fixture
def run(local):
    Path("shop.csv").write_text(SHOP)
    Path("stock.csv").write_text(STOCK)
    return lambda *arguments, **options: local.run("match", *arguments, **options)


def printed(done):
    return list(map(json.loads, done.stdout.splitlines()))


def ids(done):
    return [(row["left_id"], row["right_id"]) for row in printed(done)]


def test_csv_is_side_by_side_best_first_and_safe_in_a_spreadsheet(run):
    done = run("shop.csv", "stock.csv", "-o", "pairs.csv", *FIELDS)
    with Path("pairs.csv").open(encoding="utf-8-sig") as file:
        header, first, second = csv.reader(file)
    assert header == ["left_id", "right_id", "score", "name", "left_price", "title", "right_price"]
    assert first == ["009", "b", "1.0", "Bose SoundLink Mini", "'=1+1", "bose soundlink mini", "4"]
    assert second[:2] + second[3:5] == ["007", "s", "Sony VCT-R640 tripod", "-5.5"]
    assert "Left: 2 of 4 rows matched, 2 unmatched (1 blank).\n" in done.stderr
    assert "Right: 2 of 3 rows matched, 1 unmatched.\n" in done.stderr
    above, below = done.stderr.split("Just above")[1].split("Just below")
    assert "Tripod VCTR640" in above
    assert "Canon EOS camera\\x1b[2J" in below
    assert "\x1b" not in done.stderr


def test_a_limit_and_a_threshold(run):
    arguments = ("shop.csv", "stock.csv", *FIELDS)
    assert ids(run(*arguments, "--limit", 1)) == [("009", "b"), ("007", "s"), ("010", "c")]
    assert ids(run(*arguments, "--limit", 2, "--threshold", 0.5)) == [("009", "b"), ("007", "s")]
    assert ids(run(*arguments, "--threshold", 1)) == [("009", "b")]


def test_ids_keep_their_type_in_parquet_and_json(run):
    parquet.write_table(pyarrow.table({"id": [2**60], "text": ["oak"]}), "a.parquet")
    Path("b.jsonl").write_text('{"id": 1.5, "text": "oak", "tags": ["x"]}\n')
    expected = {"left_id": 2**60, "right_id": 1.5, "score": 1, "left_text": "oak"}
    expected |= {"right_text": "oak", "tags": ["x"]}
    run("a.parquet", "b.jsonl", "-o", "out.parquet")
    assert parquet.read_table("out.parquet").to_pylist() == [expected]
    run("a.parquet", "b.jsonl", "-o", "out.json")
    assert json.loads(Path("out.json").read_text()) == [expected]


def test_a_row_without_an_id_is_known_by_its_place(run):
    Path("a.csv").write_text("text,n\nelm,1\n\noak,2\n")
    Path("b.json").write_text('[{"text": "fir"}, {"text": "oak"}]')
    assert ids(run("a.csv", "b.json")) == [(4, 2)]
    assert ids(run("-", "a.csv", stdin="ash tree\nelm\n")) == [(2, 2)]
    Path("folder").mkdir()
    Path("a.csv").rename("folder/a.csv")
    assert ids(run("folder", "b.json")) == [("folder/a.csv:4", 2)]


def test_repeated_rows_and_ids_give_one_answer_in_any_order(run):
    rows = ["1,oak,x\n", "1,oak,y\n", "2,oak,z\n", ",elm,w\n"]
    Path("b.csv").write_text("id,text\n5,oak\n5,oak\n6,elm\n")
    outputs = []
    for ordered in (rows, rows[::-1]):
        Path("a.csv").write_text("id,text,note\n" + "".join(ordered))
        outputs.append(printed(run("a.csv", "b.csv")))
    assert outputs[0] == outputs[1]
    found = {row["note"]: (row["left_id"], row["right_id"]) for row in outputs[0]}
    assert found == {"x": ("1", "5"), "y": ("1", "5"), "w": (None, "6")}


def test_two_sheets_of_a_workbook(run):
    import xlsxwriter

    with xlsxwriter.Workbook("book.xlsx") as book:
        for name, cells in {"old": ["elm", "oak"], "new": ["OAK"]}.items():
            book.add_worksheet(name).write_column(0, 0, ["text", *cells])
    assert ids(run("book.xlsx", "book.xlsx", "--sheet", "old", "--right-sheet", "new")) == [(3, 2)]


@pytest.mark.parametrize("content", ["", "id,name\n"])
def test_an_empty_table_gives_a_header(run, content):
    Path("empty.csv").write_text(content)
    done = run("shop.csv", "empty.csv", "--text-field", "name", "-o", "pairs.csv")
    assert Path("pairs.csv").read_text("utf-8-sig") == "left_id,right_id,score,name,price\n"
    assert "Found 0 pairs." in done.stderr


@pytest.mark.parametrize(
    ("options", "code", "parts"),
    [
        (("--text-field", "nmae"), 1, ["shop.csv", "'nmae'", "--text-field", "'name'"]),
        (("--text-field", "name"), 1, ["stock.csv", "'name'", "--right-field", "'title'"]),
        ((*FIELDS, "--right-id-field", "sk"), 1, ["stock.csv", "'sk'", "--right-id-field"]),
        ((*FIELDS, "-o", "shop.csv"), 2, ["would replace"]),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(run, options, code, parts):
    done = run("shop.csv", "stock.csv", "-o", "pairs.csv", *options, code=code)
    assert [part for part in parts if part not in done.stderr] == []
    assert not Path("pairs.csv").exists()
    assert Path("shop.csv").read_text() == SHOP


def test_a_bad_record_stops_the_command_unless_it_is_skipped(run):
    Path("a.jsonl").write_text('{"id": 1, "text": "oak"}\n{"id": 2, "text": \n')
    assert "a.jsonl, line 2" in run("a.jsonl", "a.jsonl", code=1).stderr
    done = run("a.jsonl", "a.jsonl", "--on-error", "skip")
    assert ids(done) == [(1, 1)]
    assert "Skipped 1 bad record" in done.stderr


def test_a_plain_list_may_be_on_either_side(run):
    Path("list.csv").write_text("Bose SoundLink Mini\nGlobex\n")
    arguments = ("shop.csv", "list.csv", "--text-field", "name")
    assert "--right-format lines" in run(*arguments, code=1).stderr
    assert ids(run(*arguments, "--right-format", "lines")) == [("009", 1)]
    done = run("list.csv", "shop.csv", "--format", "lines", "--right-field", "name")
    assert ids(done) == [(1, "009")]


def test_a_table_of_only_bad_records_is_an_error_even_if_they_are_skipped(run):
    Path("left.jsonl").write_text('{"name": "Bose"}\n')
    fields = ("--text-field", "nmae", "--right-field", "name")
    assert "nmae" in run("left.jsonl", "shop.csv", *fields, "--on-error", "skip", code=1).stderr


def test_types_that_the_output_loses_are_named(run):
    parquet.write_table(pyarrow.table({"text": ["Bose"], "photo": [b"\xff"]}), "in.parquet")
    done = run("in.parquet", "in.parquet", "-o", "out.parquet")
    assert done.stderr.count("times, decimals and bytes became text") == 1
