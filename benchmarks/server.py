"""A real `nearsift serve` process on a free loopback port. The end-to-end tests use it too."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

COMMAND = Path(sys.executable).with_name("nearsift")

#: Longer than the server waits after a load, before it builds inverted lists.
_QUIET_SECONDS = 1.5


class Server:
    def __init__(
        self,
        data: Path,
        *options: str,
        prefix: Sequence[str] = (),
        logs: bool = False,
        **environment: str,
    ) -> None:
        """`prefix` is a command that ends by becoming the server.

        With `logs` it logs each request, as by default, but to nowhere.
        """
        inherited = {key: value for key, value in os.environ.items() if "NEARSIFT_" not in key}
        self.process = subprocess.Popen(
            [*prefix, COMMAND, "serve", "--data", data, "--port", "0", *options],
            env=inherited | {"NEARSIFT_LOG_LEVEL": "info" if logs else "warning"} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if logs else None,
            text=True,
        )
        assert self.process.stdout is not None
        for line in self.process.stdout:
            if found := re.search(r"at http://127\.0\.0\.1:(\d+)$", line):
                self.port = int(found[1])
                self.url = f"http://127.0.0.1:{self.port}"
                return
        self.kill()
        raise RuntimeError("the server did not start")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        """As `kill -9` does."""
        with self.process:
            self.process.kill()

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Send bytes as they are and anything else as JSON. Return the reply of a 2xx."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)
        try:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, data)
            response = connection.getresponse()
            reply = json.load(response)
        finally:
            connection.close()
        if response.status >= 300:
            raise RuntimeError(f"{response.status}: {reply}")
        return reply

    def count(self, collection: str) -> int:
        return int(self.call("GET", f"/collections/{collection}")["count"])

    def memory(self) -> tuple[int, int]:
        """Resident bytes now, and at their peak. Linux only, like the next."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        peak, now = re.findall(r"Vm(?:HWM|RSS):\s*(\d+) kB", status)
        return 1024 * int(now), 1024 * int(peak)

    def wait_until_idle(self) -> float:
        """Return the seconds until the server last ran a thread or waited for the disk."""
        started = active = time.perf_counter()
        while time.perf_counter() < active + _QUIET_SECONDS:
            if self.is_busy():
                active = time.perf_counter()
            time.sleep(0.01)
        return active - started

    def is_busy(self) -> bool:
        # The first thread is left out: its event loop wakes ten times a second for good.
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        others = (task for task in tasks if task.name != str(self.process.pid))
        return any(map(_is_working, others))


def _is_working(task: Path) -> bool:
    try:
        return (task / "stat").read_text().rpartition(") ")[2][0] in "RD"
    except OSError:  # It has just ended.
        return True
