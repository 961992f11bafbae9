"""The file in which a server says where it listens, so that commands can go through it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

#: /healthz gives the server's token in this header.
INSTANCE_HEADER = "nearsift-instance"

_FILE = "nearsift.server"


class Announcement(msgspec.Struct):
    """A server that is killed leaves its file behind, and another may then take its port.

    So a reader must check that the server which answers has the same token.
    """

    host: str
    port: int
    token: str
    #: The device and inode of the directory, which tell it from a copy.
    directory: tuple[int, int]


def new_token() -> str:
    return secrets.token_hex(16)


@contextmanager
def announcing(directory: Path, host: str, port: int, token: str) -> Iterator[None]:
    """The caller must hold the directory's lock."""
    file = directory / _FILE
    with suppress(OSError):  # A full disk must not stop the server.
        file.write_bytes(msgspec.json.encode(Announcement(host, port, token, _identity(directory))))
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()


def announced(directory: Path) -> Announcement | None:
    with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
        found = msgspec.json.decode((directory / _FILE).read_bytes(), type=Announcement)
        if found.directory == _identity(directory):
            return found
    return None


def _identity(directory: Path) -> tuple[int, int]:
    status = directory.stat()
    return status.st_dev, status.st_ino
