"""A job that is stopped, by kill -9 or by a full disk, and is then run again."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from nearsift.index.corpus.dedupe import dedupe_files
from nearsift.index.corpus.files.plan import Plan
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.running import runner
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import DirectoryInUseError, NearsiftError, StorageFullError
from nearsift.index.model.progress import unwatched
from tests.index.corpus.helpers import files_in, pages, small_limits, write_shards

#: The copies at the end make a crowd, so that every step has work.
TEXTS = pages(80)
CROWD = '{"text": "page not found"}\n'
KILLED_WHILE_WRITING = """
import os, signal
from nearsift.index.corpus.files import copying
from tests.index.corpus.test_resuming import job

write = copying._write_kept

def write_and_die(task, corpus, dropped, shard, target, *rest):
    write(task, corpus, dropped, shard, target, *rest)
    if shard == 2:
        os.kill(os.getpid(), signal.SIGKILL)

copying._write_kept = write_and_die
job()
"""


def job(progress=unwatched, threshold=0.8):
    plan = Plan.of(["in"], "out", Options(), "report.csv")
    resources = Resources(work_dir="work", threads=1)
    with small_limits():
        return dedupe_files(plan, Options(), Rules(threshold), resources, progress=progress)


def at_step(wanted, action):
    """Return a `progress` that acts after the first task of a step."""

    @contextmanager
    def progress(label, total):
        yield lambda _: label == wanted and action()

    return progress


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = write_shards("in", TEXTS, 3)
    Path("in/crowd.jsonl").write_text(CROWD * 9)
    return expected | {"crowd.jsonl": CROWD.encode()}


@pytest.fixture
def performed(monkeypatch):
    """The names of the tasks that have been done."""
    names = []
    perform = runner._perform

    def noting(function, assigned):
        result = perform(function, assigned)
        names.append(assigned[0].name)
        return result

    monkeypatch.setattr(runner, "_perform", noting)
    return names


def test_a_job_that_is_stopped_in_every_step_does_no_task_twice(expected, performed):
    stops = []

    @contextmanager
    def progress(label, total):
        def advance(_):
            if label not in stops:
                stops.append(label)
                interrupt()

        yield advance

    done = None
    while done is None:
        try:
            done = job(progress)
        except KeyboardInterrupt:
            continue
    assert len(stops) >= 12
    assert len(performed) == len(set(performed))
    assert (done.dropped, done.notes) == (28, ["Resumed the job in work."])
    assert files_in("out") == expected
    assert files_in("work") == {}


def test_kill_9_leaves_no_half_written_output(expected, performed):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    killed = subprocess.run([sys.executable, "-P", "-c", KILLED_WHILE_WRITING], env=environment)
    assert killed.returncode == -signal.SIGKILL
    assert sorted(each.name for each in Path("out").glob("*.jsonl")) == ["0.jsonl", "1.jsonl"]
    assert not Path("report.csv").exists()
    Path("out/0.jsonl").unlink()
    job()
    assert performed == ["copy/0", "copy/2", "copy/3"]
    assert files_in("out") == expected
    assert sorted(each.name for each in Path().iterdir()) == ["in", "out", "report.csv", "work"]


def test_a_full_disk(expected):
    Path("work").mkdir()
    mounting = ["mount", "-t", "tmpfs", "-o", "size=100k", "tmpfs", "work"]
    if sys.platform != "linux" or subprocess.run(mounting, capture_output=True).returncode:
        pytest.skip("there is no right to mount a file system")
    try:
        with pytest.raises(StorageFullError, match="no space left for work files"):
            job()
        assert files_in("out") == {}
        subprocess.run(["mount", "-o", "remount,size=10m", "work"], check=True)
        assert job().notes == ["Resumed the job in work."]
        assert files_in("out") == expected
    finally:
        subprocess.run(["umount", "--lazy", "work"], check=True)


@pytest.mark.parametrize("changed", ["input", "option"])
def test_a_changed_job_begins_anew(expected, changed):
    with pytest.raises(KeyboardInterrupt):
        job(at_step("Summing up", interrupt))
    if changed == "input":
        Path("in/crowd.jsonl").write_text(CROWD * 8 + CROWD.replace("page", "file"))
    done = job(threshold=1 if changed == "option" else 0.8)
    assert done.notes == ["The job in work had other inputs or options, so it began anew."]
    assert done.dropped == {"input": 27, "option": 8}[changed]


def test_an_input_that_changes_stops_the_job(expected):
    with pytest.raises(NearsiftError, match=r"1\.jsonl changed while it was being read"):
        job(at_step("Sorting", lambda: Path("in/1.jsonl").write_text(CROWD)))
    assert files_in("out") == {}


def test_two_jobs_cannot_share_a_work_directory(expected):
    def second_job():
        with pytest.raises(DirectoryInUseError):
            job()

    job(at_step("Grouping", second_job))
    assert files_in("out") == expected
