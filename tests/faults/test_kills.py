"""kill -9 at random moments. `make faults` runs 200 rounds."""

import http.client
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import nearsift
from benchmarks.server import Server
from nearsift.index.storage.sqlite import recovery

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


def test_no_acknowledged_write_is_lost_and_none_is_half_applied(tmp_path):
    """Sizes are such that heads are sealed, and segments merged and reclaimed, all the time."""
    writers = [
        Writer("bulk", [500, 2000, 6000]),
        Writer("mixed", [1, 50, 600]),
        Writer("small", [1, 3]),
    ]
    draw = random.Random(1)
    for _ in range(ROUNDS + 1):
        with ThreadPoolExecutor(len(writers)) as clients, Server(tmp_path) as server:
            with nearsift.Client(server.url) as db:
                for writer in writers:
                    writer.verify(db)
            running = [clients.submit(writer.write_until_killed, server) for writer in writers]
            time.sleep(draw.uniform(0, 1))
        for each in running:
            each.result()
        assert recovery.check(tmp_path).findings == []
    assert all(writer.requests > ROUNDS + 1 for writer in writers)
    print({writer.name: writer.requests for writer in writers})
