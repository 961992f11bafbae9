"""`dedupe` on many files, and on a file that is cut into pieces."""

import gzip
import json
import lzma
from pathlib import Path

import pytest
from pyarrow import parquet

from tests.index.corpus.helpers import files_in, pages, small_limits, write_shards
from tests.index.formats.test_parquet import saved

TEXTS = pages(120)


@pytest.fixture(autouse=True)
def as_if_large():
    with small_limits():
        yield


def ndjson(*records):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in records).encode()


def report():
    return list(map(json.loads, Path("report").read_text().splitlines()))


@pytest.mark.parametrize("inputs", [["in"], ["in/*.jsonl"], ["in/2.jsonl", "in/[01]*", "in"]])
def test_the_output_mirrors_the_input(local, inputs):
    expected = write_shards("in", TEXTS[:112], 3)
    done = local.run("dedupe", *inputs, "-o", "out", "--report", "report", "--memory", "1MB")
    assert files_in("out") == expected
    assert done.stderr.endswith(
        "Kept 84 of 112 records in 3 files, read as json, and dropped 28 at 0.8 or more.\n"
    )
    assert report()[9] == {
        "id": "39",
        "line": 3,
        "duplicate_of": "36",
        "duplicate_of_line": 37,
        "score": 38 / 39,
        "file": "in/1.jsonl",
        "duplicate_of_file": "in/0.jsonl",
    }


def test_formats_and_compressions_mix(local):
    first, second, third, fourth = TEXTS[0:20:5]
    Path("in/deep").mkdir(parents=True)
    Path("in/a.jsonl.gz").write_bytes(gzip.compress(ndjson({"text": first}, {"text": first})))
    Path("in/b.csv.xz").write_bytes(lzma.compress(f"text\r\n{first}\r\n{second}\r\n".encode()))
    Path("in/c.parquet").write_bytes(saved({"text": [second, third]}))
    Path("in/deep/d.txt").write_text(third)
    Path("in/deep/e.txt").write_text(fourth)
    Path("in/picture.png").write_bytes(bytes(range(32)) * 9)
    assert "Skipped in/picture.png: not text." in local.run("dedupe", "in", "-o", "out").stderr
    found = files_in("out")
    assert sorted(found) == ["a.jsonl.gz", "b.csv.xz", "c.parquet", "deep/e.txt"]
    assert gzip.decompress(found["a.jsonl.gz"]) == ndjson({"text": first})
    assert lzma.decompress(found["b.csv.xz"]) == f"text\r\n{second}\r\n".encode()
    assert parquet.read_table("out/c.parquet").to_pydict() == {"text": [third]}
    assert found["deep/e.txt"] == fourth.encode()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_pieces_of_one_file_know_their_lines_and_made_ids(local, pack):
    lines = [ndjson({"text": text, "weight": float("nan")}) + b"\r\n" for text in TEXTS]
    Path("a.jsonl").write_bytes(pack(b"".join(lines).replace(b"NaN", b"1")))
    local.run("index", "c", "a.jsonl")
    ids = sorted(
        (each["id"] for each in local.exported()), key=lambda each: int(each.split("-")[0])
    )
    local.run("dedupe", "a.jsonl", "--report", "report")
    found = [(each["id"], each["line"], each["duplicate_of_line"]) for each in report()]
    assert found == [(ids[row], 2 * row + 1, 2 * row - 5) for row in range(3, 120, 4)]

    Path("a.jsonl").write_bytes(pack(b"".join(lines) + b"{broken"))
    assert "a.jsonl, line 241: " in local.run("dedupe", "a.jsonl", code=1).stderr
    kept = [b"\r\n" if row % 4 == 3 else line for row, line in enumerate(lines)]
    done = local.run("dedupe", "a.jsonl", "--on-error", "skip")
    assert done.stdout_bytes == b"".join(kept) + b"{broken"


def test_a_code_page_that_shows_only_late_in_a_file(local):
    opening = ndjson({"text": "plain", "padding": "x" * 2**19}) * 3
    french = "Le théâtre était fermé, et les élèves sont allés à la bibliothèque près du château"
    record = ndjson({"text": french}).decode().encode("cp1252")
    Path("a.jsonl").write_bytes(opening + record * 2)
    done = local.run("dedupe", "a.jsonl", "--encoding", "cp1252")
    assert done.stdout_bytes == opening[: len(opening) // 3] + record
    others = [
        "Après le déjeuner, nous préférons écouter la météo à côté de la fenêtre",
        "Ça ne coûte rien d'être aimable, répétait sa grand-mère chaque été",
    ]
    rest = ndjson(*({"text": each} for each in others)).decode().encode("cp1252")
    Path("a.jsonl").write_bytes(opening + record * 2 + rest)
    done = local.run("dedupe", "a.jsonl")
    assert "The text was read as cp1252." in done.stderr
    assert done.stdout_bytes == opening[: len(opening) // 3] + record + rest


@pytest.mark.parametrize(
    ("keep", "survivor"), [("first", 0), ("longest", 1), ("max:meta.n", 2), ("min:meta.n", 3)]
)
def test_keep_chooses_the_survivor(local, keep, survivor):
    records = [
        {"text": TEXTS[0]},
        {"text": TEXTS[0] + " and more", "meta": {"n": 9}},
        {"text": TEXTS[0] + " too", "meta": {"n": 10}},
        {"text": TEXTS[0], "meta": {"n": -1}},
    ]
    done = local.run("dedupe", "-", "--keep", keep, stdin=ndjson(*records))
    assert done.stdout_bytes == ndjson(records[survivor])


def test_keep_in_a_table_and_with_a_misspelt_field(local):
    table = "text,stars\nlamp,9\nlamp,10\n"
    assert (
        local.run("dedupe", "-", "--keep", "max:stars", stdin=table).stdout
        == "text,stars\nlamp,10\n"
    )
    assert (
        "'star' of --keep"
        in local.run("dedupe", "-", "--keep", "max:star", stdin=table, code=1).stderr
    )
    local.run("dedupe", "-", "--keep", "max", stdin=table, code=2)


@pytest.mark.parametrize("against", ["./old.jsonl", "old"])
def test_against_counts_its_two_kinds_of_drop(local, against):
    Path("old.jsonl").write_bytes(ndjson(*({"id": "x", "text": TEXTS[0]},) * 2))
    local.run("index", "old", "old.jsonl")
    Path("new.jsonl").write_bytes(ndjson(*({"text": each} for each in TEXTS[:8])))
    done = local.run("dedupe", "new.jsonl", "--against", against, "--report", "report")
    assert f"of {against}: 2. Dropped as duplicates within the input: 1.\n" in done.stderr
    assert [(each["line"], each["duplicate_of"] == "x") for each in report()] == [
        (1, True),
        (4, True),
        (8, False),
    ]


def test_the_summary_shows_scores_and_groups(local):
    lines = ["Page \x1b not found"] * 3 + [TEXTS[0], TEXTS[3]]
    done = local.run(
        "dedupe", "-", "--threshold", 0.9, stdin=ndjson(*({"text": each} for each in lines))
    )
    assert done.stderr.splitlines()[:6] == [
        "Scores of the dropped records:",
        "  0.90 to 0.95  0",
        "  0.95 to 1.00  1  " + "#" * 15,
        "  1             2  " + "#" * 30,
        "Largest groups, and the record that each keeps:",
        "  3 records  line 1: Page \\x1b not found",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in", "-o", "in"], "would replace the input"),
        (["in", "-o", "link"], "would replace the input"),
        (["in", "-o", "out", "--report", "in/1.jsonl"], "would replace the input"),
        (["in/*.jsonl", "-o", "in/1.jsonl"], "several inputs need a folder"),
        (["in", "-o", "in/more"], "would replace the input"),
        (["in/0.jsonl", "--against", "in/1.jsonl", "-o", "in/1.jsonl"], "would replace the input"),
        (["in", "-o", "out", "--report", "out/1.jsonl"], "would replace the output"),
        (["in"], "name a folder"),
        (["in", "-o", "out.jsonl"], "looks like a file"),
        (["in/*.csv", "-o", "out"], "no file matches"),
    ],
)
def test_no_input_is_replaced(local, arguments, message):
    write_shards("in", TEXTS, 2)
    write_shards("in/more", TEXTS, 1)
    Path("link").symlink_to("in")
    before = files_in("in")
    assert message in local.run("dedupe", *arguments, code=1).stderr
    assert files_in("in") == before


def test_a_second_run_does_not_read_the_output_of_the_first(local):
    expected = write_shards("in", TEXTS, 2)
    for _ in range(2):
        local.run("dedupe", "in", "-o", "in/clean", "--work-dir", "in/work")
        assert files_in("in/clean") == expected | {".nearsift-output": b""}


@pytest.mark.parametrize("command", ["dedupe", "decontaminate"])
def test_empty_texts_are_counted_apart_from_bad_records_and_references(local, command):
    Path("in").mkdir()
    Path("in/a.jsonl").write_bytes(ndjson({"text": ""}, {"text": TEXTS[0]}, {"text": ""}))
    Path("in/b.jsonl").write_bytes(ndjson({"text": None}) + b"{broken\n")
    Path("in/c.csv").write_text("id,text\n1,\n2,Pine shelf\n")
    Path("old.jsonl").write_bytes(ndjson({"text": ""}, {"text": TEXTS[40]}))
    done = local.run(command, "in", "-o", "out", "--against", "./old.jsonl", "--on-error", "skip")
    assert "Kept 4 records with an empty text, which matches nothing." in done.stderr


def test_against_may_be_repeated_and_refuses_what_the_shell_has_expanded(local):
    Path("in.jsonl").write_bytes(ndjson(*({"text": each} for each in TEXTS[:3])))
    for number in range(2):
        Path(f"old{number}.jsonl").write_bytes(ndjson({"text": TEXTS[number]}))
    done = local.run("dedupe", "in.jsonl", "--against", "./old0.jsonl", "--against", "./old1.jsonl")
    assert done.stdout.encode() == ndjson({"text": TEXTS[2]})
    for command in ("dedupe", "decontaminate"):
        expanded = ("--against", "./old0.jsonl", "./old1.jsonl", "-o", "out")
        assert "put a glob in quotes" in local.run(command, "in.jsonl", *expanded, code=2).stderr
    done = local.run("dedupe", "in.jsonl", "--against", "old0.jsonl", code=1)
    assert "write --against ./old0.jsonl" in done.stderr


@pytest.mark.parametrize("keep", ["first", "max:n"])
def test_shards_without_an_extension_are_records(local, keep):
    first, second = ({"text": each, "n": 1} for each in TEXTS[:2])
    Path("in").mkdir()
    Path("in/part-00000").write_bytes(ndjson(first, first))
    Path("in/part-00001.gz").write_bytes(gzip.compress(ndjson(first, second)))
    Path("in/log").write_bytes(ndjson({"level": 1}, {"level": 2}))
    local.run("dedupe", "in", "-o", "out", "--keep", keep)
    assert Path("out/part-00000").read_bytes() == ndjson(first)
    assert gzip.decompress(Path("out/part-00001.gz").read_bytes()) == ndjson(second)
    assert Path("out/log").read_bytes() == Path("in/log").read_bytes()
    assert "It looks like JSON records" in local.run("index", "notes", "in").stderr


def test_shards_of_an_earlier_run_are_named(local):
    write_shards("in", TEXTS[:12], 2)
    assert "did not write" not in local.run("dedupe", "in", "-o", "out").stderr
    Path("in/1.jsonl").rename("in/2.jsonl")
    assert "did not write: out/1.jsonl." in local.run("dedupe", "in", "-o", "out").stderr


def test_half_a_character_in_an_id_is_shown_as_an_escape(local):
    Path("in.jsonl").write_text('{"id": "\\ud83d", "text": "a b c"}\n' * 2)
    local.run("dedupe", "in.jsonl", "--report", "report")
    assert report()[0]["id"] == "\\ud83d"


def test_a_line_that_is_cut_off_is_called_that(local):
    Path("in.jsonl").write_bytes(ndjson({"text": "a"}) + b'{"text": "cut\n' + ndjson({"text": "b"}))
    assert (
        "line 2: JSON is malformed: it ends too" in local.run("dedupe", "in.jsonl", code=1).stderr
    )
