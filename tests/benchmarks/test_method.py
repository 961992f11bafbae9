"""The benchmarks' own arithmetic and data. Nothing here is timed."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import synthetic
from benchmarks.best_hits import Truth
from benchmarks.brute_force import BruteForce, shingles
from benchmarks.contenders import Nearsift, Setup
from benchmarks.report import Report, ratio
from benchmarks.top_k_peers import Matrices, scipy_product
from benchmarks.trial import Task


@pytest.fixture(scope="module")
def texts():
    """Fifty families of four near-duplicates."""
    draw = random.Random(1)
    models = [" ".join(f"w{draw.randrange(3000)}" for _ in range(60)) for _ in range(50)]
    return {f"{n}-{m}": f"{model} end{m}" for n, model in enumerate(models) for m in range(4)}


def test_recall_falls_with_each_miss_and_counts_no_wrong_hit(texts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    task = Task(list(texts.values()))
    contender = Nearsift(Setup(4, 64, threads=1, texts=True))
    with contender.resources:
        contender.build(task.documents)
        answers = contender.search(task.queries)
    assert task.recall(answers) == 1
    assert task.recall([each[:1] * 10 for each in answers]) == sum(map(bool, answers)) / task.wanted
    assert task.recall([[-1, -2] for _ in answers]) == 0


def test_generated_texts_keep_their_true_matches_steady(texts):
    def matches(count):
        made = dict(synthetic.generate(texts, count))
        assert len(made) == count
        brute_force = BruteForce(map(shingles, made.values()))
        return sum(len(brute_force.matches(shingles(each), 0.5)) for each in made.values()) / count

    assert 4 < matches(220) == pytest.approx(matches(2200), rel=0.02)


def test_one_missed_target_fails_the_report(capsys):
    report = Report()
    report.at_least("quick", ratio([4, 9, 100], [2, 3, 1]), 3)
    assert report.conclude()
    report.at_most("lean", 1.31, 1.3)
    assert not report.conclude()
    assert "| lean | 1.31 | at most 1.3 | **missed** |" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")
def test_a_missing_file_is_named_before_anything_runs():
    command = [sys.executable, "-m", "benchmarks", "--only", "sketching", "sets"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "the section sets needs --vectors" in done.stderr


def test_top_ten_recall_counts_ties_and_the_scipy_peer_is_exact():
    documents = [{0, n} for n in range(1, 30)] + [{0}, {99}]
    queries = [{0}, {99, 98}, {77}]
    truth = Truth(documents, queries)
    assert truth.recall([[29, *range(9)], [30], []]) == 1
    assert truth.recall([[29, *range(15, 24)], [30], [5]]) == 1
    assert truth.recall([[29] * 10, [0], []]) == 1 / 11
    assert truth.recall([[29], [], []], threshold=0.6) == 1
    for search in scipy_product(Matrices(documents, queries)):
        assert truth.recall(search()()) == 1
