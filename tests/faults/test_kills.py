"""kill -9 at random moments. `make faults` runs 200 rounds."""

import http.client
import os
import random
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import nearsift
from benchmarks.server import COMMAND, Server
from nearsift.index.storage.sqlite import recovery
from tests.faults.small_files import WITH_SMALL_FILES
from tests.index.storage.sqlite.helpers import mapped_files

ROUNDS = int(os.environ.get("NEARSIFT_TEST_KILLS", "4"))


class Writer:
    """One client with a collection of its own. It knows what was acknowledged, and what was not."""

    def __init__(self, name, sizes):
        self.name = name
        self.sizes = sizes
        self.draw = random.Random(name)
        self.held = {}
        self.perhaps = {}
        self.requests = 0

    def write_until_killed(self, server):
        while True:
            self.requests += 1
            ids = list(
                map(str, self.draw.sample(range(3 * max(self.sizes)), self.draw.choice(self.sizes)))
            )
            self.perhaps = dict(self.held)
            if self.held and self.draw.random() < 0.3:
                path = "delete"
                body = {"ids": ids}
                for each in ids:
                    self.perhaps.pop(each, None)
            else:
                self.perhaps |= {each: [f"id{each}", self.requests] for each in ids}
                path = "documents"
                body = [{"id": each, "tokens": self.perhaps[each]} for each in ids]
            try:
                server.call("POST", f"/collections/{self.name}/{path}", body)
            except (OSError, http.client.HTTPException):
                return
            self.held = self.perhaps

    def verify(self, db):
        db.create(self.name)
        found = {each["id"]: each["tokens"] for each in db.export(self.name)}
        is_whole = found in (self.held, self.perhaps)
        assert is_whole
        self.held = self.perhaps = found
        assert db.describe(self.name).count == len(found)
        some = self.draw.sample(sorted(found), min(50, len(found)))
        results = db.search_batch(
            self.name, [{"tokens": found[each]} for each in some], threshold=1
        )
        assert [[hit.id for hit in result.hits] for result in results] == [[each] for each in some]


@pytest.mark.parametrize("prefix", [(), WITH_SMALL_FILES], ids=["usual", "small_files"])
def test_no_acknowledged_write_is_lost_and_none_is_half_applied(tmp_path, prefix):
    """Sizes are such that heads are sealed, and segments merged and reclaimed, all the time."""
    writers = [
        Writer("bulk", [500, 2000, 6000]),
        Writer("mixed", [1, 50, 600]),
        Writer("small", [1, 3]),
    ]
    draw = random.Random(1)
    rounds = ROUNDS // 2 if prefix else ROUNDS
    for _ in range(rounds + 1):
        with ThreadPoolExecutor(len(writers)) as clients, Server(tmp_path, prefix=prefix) as server:
            with nearsift.Client(server.url) as db:
                for writer in writers:
                    writer.verify(db)
            running = [clients.submit(writer.write_until_killed, server) for writer in writers]
            time.sleep(draw.uniform(0, 1))
        for each in running:
            each.result()
        assert recovery.check(tmp_path).findings == []
    assert all(writer.requests > rounds + 1 for writer in writers)
    assert mapped_files(tmp_path) or not prefix
    print({writer.name: writer.requests for writer in writers})


def test_a_build_of_files_can_be_killed_at_any_point(tmp_path):
    """Each start builds some of the missing files. What it has finished is kept."""
    with nearsift.open(tmp_path) as db:
        for first in range(0, 20_000, 500):
            db.add("c", [{"id": n, "tokens": [n, n + 1]} for n in range(first, first + 500)])
    draw = random.Random(1)
    command = [*WITH_SMALL_FILES, COMMAND, "collections", "--data", tmp_path]
    shutil.rmtree(tmp_path / "nearsift.mapped")
    subprocess.run(command, check=True, capture_output=True)
    files = len(mapped_files(tmp_path))
    print(f"A whole build makes {files} files")
    kills = 0
    for _ in range(ROUNDS // 2):
        shutil.rmtree(tmp_path / "nearsift.mapped")
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as building:
            wanted = draw.randint(1, files)
            while len(mapped_files(tmp_path)) < wanted and building.poll() is None:
                time.sleep(0.001)
            building.kill()
        # Now and then the build ends first.
        assert building.returncode in (0, -signal.SIGKILL)
        kills += building.returncode != 0
        assert recovery.check(tmp_path) == (1, 20_000, [], 0)
        with nearsift.open(tmp_path) as db:
            results = db.search_batch("c", [{"id": n} for n in range(1, 20_000, 97)], limit=2)
        found = [{int(hit.id) for hit in each.hits} for each in results]
        assert found == [{n - 1, n + 1} for n in range(1, 20_000, 97)]
    assert kills >= ROUNDS // 4 > 0
