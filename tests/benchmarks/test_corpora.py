"""The generated corpus, and the judging of a job's output. Nothing here is timed."""

import random
import sys
from itertools import combinations

import pytest

from benchmarks import web_pages
from benchmarks.brute_force import shingles
from benchmarks.corpora.judging import dropped_pages, judge
from benchmarks.corpora.processes import measure

PAGES = range(200)


@pytest.fixture(scope="module")
def generator():
    draw = random.Random(1)
    text = " ".join(f"w{draw.randrange(3000)}" for _ in range(50_000))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(web_pages, "_PHRASES", 2**12)
        yield web_pages.WebPages([text])


def test_the_only_similar_pages_are_those_of_one_original(generator):
    def family(page):
        return page if generator.original(page) is None else generator.original(page)

    sets = [shingles(generator.text(page)) for page in PAGES]
    for a, b in combinations(PAGES, 2):
        shared = len(sets[a] & sets[b])
        is_similar = shared > (len(sets[a]) + len(sets[b]) - shared) / 2
        assert is_similar == (family(a) == family(b))


def test_a_missed_duplicate_and_a_drop_without_a_partner_are_both_counted(generator, tmp_path):
    edits = list(generator.duplicates(PAGES))
    close = [each for each in edits if each.score >= 0.8]
    distant = min(edits, key=lambda each: each.score)
    assert distant.score < 0.8
    right = {each.page for each in close}
    unrelated = min(set(range(9)) - {each.original for each in edits})
    assert judge(generator, edits, right) == (len(close), len(close), 0)
    assert judge(generator, edits, right - {close[0].page}) == (len(close), len(close) - 1, 0)
    assert judge(generator, edits, right | {distant.page, unrelated}).unfounded == 2
    generator.write_shard(tmp_path / "kept.jsonl", range(1, 4))
    assert dropped_pages(tmp_path, 5) == {0, 4}


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")
def test_the_heap_of_a_job_includes_its_children(monkeypatch):
    monkeypatch.setattr("os.sync", lambda: None)
    holding = "import time; held = b'x' * 50_000_000; time.sleep(0.5)"
    cost = measure(["sh", "-c", '"$0" -c "$1"; true', sys.executable, holding])
    assert 50e6 < cost.heap < 100e6
