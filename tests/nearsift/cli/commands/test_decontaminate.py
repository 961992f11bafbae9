import gzip
import json
import random
from pathlib import Path

import pyarrow
import pyarrow.parquet
import pytest

import nearsift
from nearsift.index.corpus.containment import items
from nearsift.index.corpus.files.plan import Plan
from tests.index.corpus.test_cluster import cluster  # noqa: F401 (a fixture)
from tests.index.corpus.test_containment import brute_force

TRAIN = "A train covers 90 km in 45 minutes. What is its speed in km an hour?"
RIVER = "Name the longest river that flows into the Black Sea."
FILLER = "Oil the hinges once a year, and tighten any screw that has worked loose."
PAGES = [f"{FILLER} {TRAIN} {FILLER}", FILLER, FILLER]


def write(name, records):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("".join(json.dumps(each) + "\n" for each in records))


def write_texts(name, texts, field="text"):
    write(name, [{"id": f"{Path(name).stem}{n}", field: text} for n, text in enumerate(texts, 1)])


def read(name):
    return list(map(json.loads, Path(name).read_text().splitlines()))


def shingles(text):
    words = text.split()
    return list(zip(words, words[1:], words[2:], strict=False))


def kept_ids(done):
    return [json.loads(line)["id"] for line in done.stdout.splitlines()]


@pytest.fixture
def run(local):
    write_texts("p.jsonl", PAGES)
    write_texts("q.jsonl", [TRAIN, RIVER])
    return lambda line, **options: local.run("decontaminate", *line.split(), **options)


def test_only_the_record_that_holds_an_item_goes(run):
    done = run("p.jsonl --against q.jsonl -o clean.jsonl --report found.csv")
    assert Path("clean.jsonl").read_bytes() == Path("p.jsonl").read_bytes().split(b"\n", 1)[1]
    assert Path("found.csv").read_text("utf-8-sig").splitlines() == [
        "id,line,item,item_line,score,file,item_file",
        "p1,1,q1,1,1.0,p.jsonl,q.jsonl",
    ]
    assert done.stderr.splitlines() == [
        "Kept 2 of 3 records, read as json, and dropped 1 for holding 0.8 or more of an item.",
        "Found 1 of 2 items, read as json.",
        "Items found most often:",
        f"  1 record  q.jsonl, line 1: {TRAIN[:60]}...",
    ]


def test_items_shorter_than_a_shingle_are_counted_and_named(run):
    write_texts("q.jsonl", ["the hinges", "", "?!", "so so so so", "Green tea", TRAIN])
    write_texts("p.jsonl", [FILLER, "green TEA.", "", "?!", "!!"])
    done = run("p.jsonl --against q.jsonl")
    assert kept_ids(done) == ["p1", "p3", "p5"]
    assert done.stderr.splitlines()[-4:] == [
        "Too short to judge: 4 items of under 3 words. Only a record that says nothing else is "
        "dropped for one. To look inside records, use shorter shingles, as in --shingle word:2.",
        "  q.jsonl, line 1: the hinges",
        "  q.jsonl, line 2: (empty)",
        "  q.jsonl, line 3: ?!",
    ]
    assert kept_ids(run("p.jsonl --against q.jsonl --shingle word:2")) == ["p3", "p5"]


def test_drops_for_a_brief_item_are_pointed_out(run):
    write_texts("q.jsonl", [TRAIN, "Once a year?"])
    done = run("p.jsonl --against q.jsonl")
    assert kept_ids(done) == []
    assert "  3 records  q.jsonl, line 2: Once a year?\n" in done.stderr
    assert (
        "under 8 words, which can occur by chance: 2 records. With --shingle word:8" in done.stderr
    )
    assert kept_ids(run("p.jsonl --against q.jsonl --shingle word:8")) == ["p2", "p3"]


@pytest.mark.parametrize(
    ("ours", "theirs", "flags"),
    [
        ("text", "question", "--against-field question"),
        ("body", "body", "--text-field body"),
        ("body", "text", "--text-field body"),
        ("body", "question", "--text-field body --against-field question"),
    ],
)
def test_the_exam_may_have_another_field(run, ours, theirs, flags):
    write_texts("p.jsonl", PAGES, ours)
    write_texts("q.jsonl", [TRAIN], theirs)
    assert kept_ids(run(f"p.jsonl --against q.jsonl {flags}")) == ["p2", "p3"]


@pytest.mark.parametrize("flags", ["", "--on-error skip", "--against-field questoin"])
@pytest.mark.parametrize("exam", ["exam/q.jsonl", "exam", "q.csv"])
def test_a_missing_field_of_the_exam_names_its_own_option(run, exam, flags):
    write_texts("exam/q.jsonl", [TRAIN], "question")
    Path("q.csv").write_text(f"id,question\n1,{TRAIN}\n")
    said = run(f"p.jsonl --against {exam} -o out.jsonl {flags}", code=1).stderr
    assert all(each in said for each in (exam, "--against-field NAME", "'question'"))
    assert not Path("out.jsonl").exists()


def test_a_missing_field_of_the_corpus_names_text_field(run):
    write_texts("p.jsonl", PAGES, "body")
    assert "--text-field NAME" in run("p.jsonl --against q.jsonl", code=1).stderr


def test_the_exam_is_read_apart_from_the_corpus(run):
    Path("p.csv").write_bytes(
        "key;body\n1;Où est le café près de la gare ?\n2;x\n".encode("cp1252")
    )
    Path("q.txt").write_text("Où est le café près de la gare\n", "utf-8")
    flags = "--encoding cp1252 --delimiter ; --text-field body --id-field key"
    assert run(f"p.csv --against q.txt {flags}").stdout == "key;body\n2;x\n"


def test_a_folder_of_exams_in_any_format(run):
    write("exams/chat.jsonl", [{"messages": [{"role": "user", "content": TRAIN}]}])
    pyarrow.parquet.write_table(pyarrow.table({"text": [RIVER]}), "exams/table.parquet")
    Path("exams/more.csv.gz").write_bytes(gzip.compress(f'text\n"{FILLER}"\n'.encode()))
    write_texts("p.jsonl", [f"So: {RIVER} {TRAIN}", FILLER, "Nothing of the kind."])
    for against in ("exams", "exams/*", "exams/*.gz --against exams/[ct]*"):
        assert kept_ids(run(f"p.jsonl --against {against} --report r.jsonl")) == ["p3"]
        assert [(each["id"], each["item_file"]) for each in read("r.jsonl")] == [
            ("p1", "exams/chat.jsonl"),
            ("p1", "exams/table.parquet"),
            ("p2", "exams/more.csv.gz"),
        ]


def test_options_for_the_exam_alone(run):
    write("q.jsonl", [{"task": "t/7", "problem": {"parts": TRAIN.split(". ")}}])
    line = "p.jsonl --against q.jsonl --against-option id-field=task --report r.jsonl"
    run(f"{line} --against-field problem.parts[]")
    assert [each["item"] for each in read("r.jsonl")] == ["t/7"]
    said = run(f"{line} --against-field problem.parts").stderr
    assert "use --against-field problem.parts[]" in said
    assert "The items were read as tokens and the records as texts" in said
    assert "like format=lines" in run(f"{line} --against-option colour=red", code=2).stderr


def test_either_side_may_be_standard_input_but_not_both(run):
    assert kept_ids(run("p.jsonl --against -", stdin=f"{RIVER}\n{TRAIN}\n")) == ["p2", "p3"]
    assert run("- --against q.jsonl --format lines", stdin=f"{RIVER}\nhi\n").stdout == "hi\n"
    run("- --against -", code=2)


def test_an_empty_exam_is_pointed_out(run):
    Path("q.jsonl").write_text("")
    done = run("p.jsonl --against q.jsonl")
    assert len(kept_ids(done)) == 3
    assert "There are no items with any content" in done.stderr


def test_a_bad_item_stops_the_job_unless_it_is_skipped(run):
    Path("q.jsonl").write_text(Path("q.jsonl").read_text() + "{oops\n")
    assert "q.jsonl, line 3" in run("p.jsonl --against q.jsonl", code=1).stderr
    done = run("p.jsonl --against q.jsonl --on-error skip")
    assert kept_ids(done) == ["p2", "p3"]
    assert "Among the items, left out 1 bad record:\n  q.jsonl, line 3" in done.stderr
    assert "Found 1 of 2 items" in done.stderr
    assert "Too short" not in done.stderr


def test_the_exam_is_never_written_over(run):
    before = Path("q.jsonl").read_bytes()
    run("p.jsonl --against q.jsonl -o q.jsonl", code=1)
    run("p.jsonl --against q.jsonl --report q.jsonl", code=2)
    assert Path("q.jsonl").read_bytes() == before


def test_exam_files_that_an_unquoted_glob_made_inputs_are_pointed_out(run):
    write_texts("exams/a.jsonl", [RIVER])
    write_texts("exams/b.jsonl", [TRAIN])
    said = run("--against exams/a.jsonl exams/b.jsonl p.jsonl -o out").stderr
    assert "exams/b.jsonl: read as input" in said


class TestShards:
    """Three shards with repeated ids, and an exam with copies and a template."""

    @pytest.fixture(autouse=True)
    def shards(self, run):
        chance = random.Random(1)

        def text(length):
            return " ".join(f"w{chance.randrange(500)}" for _ in range(length))

        opening = text(14)
        self.exam = [text(chance.randrange(3, 30)) for _ in range(60)]
        self.exam += self.exam[:5] + [f"{opening} {text(n % 6)}" for n in range(60)]
        self.pages = [
            " ".join([text(20), *(each[chance.randrange(20) :] for each in quoted), text(5)])
            for quoted in (chance.sample(self.exam, chance.randrange(3)) for _ in range(180))
        ]
        # The padding makes several parts of the corpus, and several blocks of the exam.
        write_texts("q.jsonl", [each + " " * 20_000 for each in self.exam])
        for shard in range(3):
            some = enumerate(self.pages[60 * shard : 60 * shard + 60])
            write(f"in/{shard}.jsonl", [{"id": n, "text": x, "pad": "." * 20_000} for n, x in some])
        sets = (list(map(shingles, each)) for each in (self.pages, self.exam))
        self.expected = sorted(brute_force(*sets, 0.8), key=lambda each: (each[0], -each[2]))

    def check(self, run, flags):
        said = run(f"in --against q.jsonl -o out --report r.jsonl {flags}").stderr
        assert read("r.jsonl") == [
            {
                "id": str(page % 60),
                "line": page % 60 + 1,
                "item": f"q{item + 1}",
                "item_line": item + 1,
                "score": share,
                "file": f"in/{page // 60}.jsonl",
                "item_file": "q.jsonl",
            }
            for page, item, share in self.expected
        ]
        gone = {each[0] for each in self.expected}
        kept = [each["text"] for shard in range(3) for each in read(f"out/{shard}.jsonl")]
        assert kept == [text for page, text in enumerate(self.pages) if page not in gone]
        assert 30 < len(gone) < 150
        assert f"Found {len({each[1] for each in self.expected})} of 125 items" in said
        assert kept == nearsift.decontaminate(self.pages, self.exam).kept
        return said

    def test_the_report_has_every_item_that_a_record_holds(self, run):
        self.check(run, "")

    def test_an_exam_larger_than_the_memory_gives_the_same(self, run, monkeypatch):
        monkeypatch.setattr(items, "_ELEMENTS_PER_SEGMENT", 1)
        assert "more than --memory" in self.check(run, "--memory 10KB")

    def test_a_dask_cluster_gives_the_same(self, run, cluster):  # noqa: F811
        self.check(run, f"--scheduler {cluster[0]}")

    def test_a_stopped_job_resumes_without_searching_again(self, run, monkeypatch):
        def interrupt(*_):
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Plan, "write", interrupt)
            run("in --against q.jsonl -o out --report r.jsonl --work-dir work", code=130)
        results = Path("work").rglob("results/*")
        assert {"lists", "scan"} <= {word for each in results for word in each.name.split("-")}
        assert "Resumed the job" in self.check(run, "--work-dir work")

    def test_a_job_with_another_exam_begins_anew(self, run, monkeypatch):
        exam = Path("q.jsonl").read_bytes()
        write_texts("q.jsonl", [TRAIN])
        with monkeypatch.context() as patch:
            patch.setattr(Plan, "write", None)
            with pytest.raises(TypeError):
                run("in --against q.jsonl -o out --report r.jsonl --work-dir work")
        Path("q.jsonl").write_bytes(exam)
        assert "began anew" in self.check(run, "--work-dir work")


def test_an_exam_that_one_object_wraps_gets_a_caution(local):
    write_texts("pages.jsonl", PAGES)
    write("exam.json", [{"data": [{"question": TRAIN}, {"question": RIVER}]}])
    against = ("--against", "exam.json", "--against-field", "data[].question")
    assert "joined into one item" in local.run("decontaminate", "pages.jsonl", *against).stderr
