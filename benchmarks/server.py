"""A real `nearsift serve` process on a free loopback port. The end-to-end tests use it too."""

import http.client
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

COMMAND = Path(sys.executable).with_name("nearsift")


class Server:
    def __init__(self, data: Path, *options: str, **environment: str) -> None:
        inherited = {key: value for key, value in os.environ.items() if "NEARSIFT_" not in key}
        self.process = subprocess.Popen(
            [COMMAND, "serve", "--data", data, "--port", "0", *options],
            env=inherited | environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.process.stdout is not None
        for line in self.process.stdout:
            if found := re.search(r"at http://127\.0\.0\.1:(\d+)$", line):
                self.port = int(found[1])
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
