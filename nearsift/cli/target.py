"""The data directory or server that a command works on."""

from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from nearsift import Client, Database
from nearsift.cli import output
from nearsift.index.model.errors import DirectoryInUseError, NotFoundError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.runtime.announcement import INSTANCE_HEADER, announced

#: How to reach a server that listens on every address.
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_SECONDS_TO_ANSWER = 10


class Target(NamedTuple):
    data: Path
    url: str | None = None
    api_key: str | None = None

    def open(self, creating: bool = False, writing: bool = False) -> Database:
        if self.url is not None:
            return Client(self.url, api_key=self.api_key)
        if not creating and not (self.data / DATABASE_FILE).exists():
            raise NotFoundError(
                f"there is no data directory at {self.data}: "
                "name one with --data, or a server with --url"
            )
        if url := _server_of(self.data):
            output.say(f"Using the server at {url}, which holds {self.data}.")
            return Client(url, api_key=self.api_key)
        from nearsift._embedded import Embedded

        output.compile_kernels()
        try:
            merging = creating or writing
            return Embedded(self.data, merging=merging, searching=False, progress=output.progress())
        except DirectoryInUseError as error:
            error.add_note("If that is a server, use it with --url.")
            raise


def _server_of(directory: Path) -> str | None:
    """Return the URL of the server on this machine that holds the directory, if one does."""
    server = announced(directory)
    if server is None:
        return None
    import http.client
    import socket

    host = _LOOPBACK.get(server.host, server.host)
    is_ipv6 = ":" in host
    with suppress(OSError, OverflowError, http.client.HTTPException):
        with socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET) as probe:
            probe.bind((host, 0))  # This fails for another machine's address.
        with closing(http.client.HTTPConnection(host, server.port, _SECONDS_TO_ANSWER)) as asking:
            asking.request("GET", "/healthz")
            if asking.getresponse().getheader(INSTANCE_HEADER) == server.token:
                return (
                    f"http://[{host}]:{server.port}" if is_ipv6 else f"http://{host}:{server.port}"
                )
    return None
