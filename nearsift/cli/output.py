"""What commands print: results on standard output, and all else on standard error."""

import gzip
import io
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO

import click
import msgspec

# Control characters, which a terminal would obey, and those that reorder a line.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _UNSAFE.sub(lambda found: found[0].encode("unicode-escape").decode(), text)


def say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(line), err=True)


def show(*lines: str) -> None:
    encoding = sys.stdout.encoding.replace("ascii", "utf-8")
    for line in lines:
        click.echo(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def show_json(value: object) -> None:
    click.echo(msgspec.json.encode(value))


def write_lines(values: Iterable[object], file: IO[bytes]) -> None:
    encode = msgspec.json.Encoder().encode
    file.writelines(encode(value) + b"\n" for value in values)


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Iterable[int]) -> None:
    """Columns are aligned right, except those numbered in `left`."""
    from tabulate import tabulate

    lefts = set(left)
    sides = ["left" if column in lefts else "right" for column in range(len(header))]
    cells = [list(map(printable, row)) for row in rows]
    show(*tabulate(cells, header, colalign=sides, disable_numparse=True).split("\n"))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress(
    label: str, length: int | None, show_pos: bool = False
) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and nothing elsewhere. Without a length it shows a count."""
    steps: Iterable[int] = count() if length is None else range(length)
    with click.progressbar(
        steps,
        label=label,
        show_pos=show_pos or length is None,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
    ) as bar:
        yield bar.update


def compile_kernels() -> None:
    """Do a first run's compiling before the command's own work, and say why it waits."""
    from nearsift.index.runtime import compiling

    compiling.compile_missing(say)


@contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """Open a file, or - for standard output. A file appears whole, or is left as it was.

    One whose name ends in .gz is gzipped.
    """
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    given = Path(path)
    if given.exists() and not given.is_file():
        with given.open("wb") as device:
            yield device
        return
    real = given.resolve()
    try:
        folder = tempfile.TemporaryDirectory(prefix=".nearsift-", dir=real.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    with folder:
        with (draft := Path(folder.name, "draft")).open("wb") as file:
            if path.lower().endswith(".gz"):
                with io.BufferedWriter(gzip.GzipFile("", "wb", 6, file, mtime=0), 2**20) as packed:
                    yield packed
            else:
                yield file
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            draft.chmod(stat.S_IMODE(real.stat().st_mode))
        draft.replace(real)
