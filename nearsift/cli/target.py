"""The data directory or server that a command works on."""

from pathlib import Path
from typing import NamedTuple

from nearsift import Client, Database
from nearsift.cli import output
from nearsift.index.model.errors import DirectoryInUseError, NotFoundError
from nearsift.index.model.names import DATABASE_FILE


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
        from nearsift._embedded import Embedded

        output.compile_kernels()
        try:
            return Embedded(self.data, merging=creating or writing, searching=False)
        except DirectoryInUseError as error:
            error.add_note("If that is a server, use it with --url.")
            raise
