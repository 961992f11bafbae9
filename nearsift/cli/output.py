"""What commands print: results on standard output, and all else on standard error."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import TYPE_CHECKING

import click
import msgspec

from nearsift.index.model.errors import Detail, summary
from nearsift.index.model.progress import Advance, Progress, unwatched
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.formats.remarks import Remarks
    from nearsift.index.model.settings import Analyzer

_MOST_BAD_RECORDS = 10
# These are escaped: control characters, which a terminal would obey, characters that break or
# reorder a line, and surrogates.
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


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Iterable[int]) -> None:
    """Columns are aligned right, except those numbered in `left`."""
    from tabulate import tabulate

    lefts = set(left)
    sides = ["left" if column in lefts else "right" for column in range(len(header))]
    cells = [list(map(printable, row)) for row in rows]
    show(*tabulate(cells, header, colalign=sides, disable_numparse=True).split("\n"))


def contents(documents: int, collections: int) -> str:
    return f"{counted(documents, 'document')} in {counted(collections, 'collection')}"


def list_bad_records(fate: str, total: int, details: Sequence[Detail]) -> None:
    """`details` describes the first of them."""
    if total:
        say(f"{fate} {counted(total, 'bad record')}:")
        say(*(f"  {summary(each)}" for each in details[:_MOST_BAD_RECORDS]))
        if total > _MOST_BAD_RECORDS:
            say(f"  and {total - _MOST_BAD_RECORDS:,} more")


def suggest_stripping(
    remarks: "Remarks", analyzer: "Analyzer | None", is_stored: bool = False
) -> None:
    if remarks.saw_html and not (analyzer and analyzer.strip_html):
        remedy = "index them in a new collection with" if is_stored else "add"
        say(
            "Some texts look like HTML, and their markup is compared too. "
            f"To compare only the visible text, {remedy} --strip-html."
        )


def progress() -> Progress:
    """Show progress bars if standard error is a terminal, and nothing otherwise."""
    return _bar if sys.stderr.isatty() else unwatched


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[Advance]:
    """Show a progress bar, or a running count if there is no total."""
    steps: Iterable[int] = count() if total is None else range(total)
    with click.progressbar(steps, label=label, show_pos=total is None, file=sys.stderr) as bar:
        yield bar.update


def compile_kernels() -> None:
    """On a first run, compile the kernels before the command starts, and explain the wait."""
    from nearsift.index.runtime import compiling

    compiling.compile_missing(say)
