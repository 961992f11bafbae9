"""A job on a real Dask scheduler with two worker processes, all on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from nearsift.index.corpus.dedupe import dedupe_files
from nearsift.index.corpus.files.plan import Plan
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.progress import unwatched
from tests.index.corpus.helpers import files_in, pages, small_limits, write_shards

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """Yield the scheduler's address and the workers' processes."""
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", contact)
        while not contact.exists() or not contact.read_text().endswith("}"):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def job(output, scheduler=None, progress=unwatched):
    plan = Plan.of(["in"], output, Options(), f"{output}/report.csv")
    with small_limits():
        resources = Resources(scheduler=scheduler)
        return dedupe_files(plan, Options(), Rules(), resources, progress=progress)


def test_the_output_is_the_same_though_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)
    expected = write_shards("in", pages(400), 8)
    Path("in/crowd.csv").write_text("text\n" + "page not found\n" * 50)

    @contextmanager
    def killing(label, total):
        yield lambda _: label == "Reading" and workers[0].kill()

    done = job("on-dask", address, killing)
    assert workers[0].wait() != 0
    assert done.dropped == job("on-threads").dropped == 149
    assert files_in("on-dask") == files_in("on-threads")
    assert files_in("on-dask").items() > expected.items()

    Path("in/broken.jsonl").write_text('{"text": "a"}\n{broken\n')
    with pytest.raises(InvalidRequestError, match=r"in/broken\.jsonl, line 2: JSON is malformed"):
        job("refused", address)
