"""dedupe."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import click
import msgspec
from click.core import ParameterSource

from nearsift.cli import options, output
from nearsift.cli.inputs import Inputs
from nearsift.cli.output import counted
from nearsift.cli.target import Target
from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import NearsiftError

_WRITABLE = click.Path(dir_okay=False, allow_dash=True, readable=False)
#: A spreadsheet would run a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option(
    "-o",
    "--output",
    "path",
    type=_WRITABLE,
    default="-",
    help="Where the kept records go. By default, standard output.",
)
@click.option(
    "--report", type=_WRITABLE, help="List what was dropped, as NDJSON or in a .csv file."
)
@options.duplicate_threshold
@options.linkage("keep_first")
@options.exact
@options.shingle
@click.option("--against", metavar="COLLECTION", help="Also drop what is like a stored document.")
@options.targeted
@options.reading_files
@options.on_error
def dedupe(
    file: str,
    path: str,
    report: str | None,
    against: str | None,
    target: Target,
    reading: Options,
    on_error: str,
    **asked: Any,
) -> None:
    """Copy a file without its near-duplicates.

    The first of each group is kept, unchanged and in the file's own format. Nothing is stored.
    """
    if report is not None and any(_is_same(report, each) for each in {path, file} - {"-"} | {path}):
        raise click.UsageError("--report needs a place of its own")
    given = click.get_current_context().get_parameter_source("shingle")
    if against is not None and given is not ParameterSource.DEFAULT:
        raise click.UsageError("with --against, the collection's own shingle is used")
    from nearsift.cli.sieve import Dropped, Sieve

    output.compile_kernels()
    with ExitStack() as stack:
        # Opened first, so that a bad path is reported before the work and not after it.
        kept = stack.enter_context(output.replacing(path))
        listed = stack.enter_context(output.replacing(report)) if report else None
        stored = None if against is None else (stack.enter_context(target.open()), against)
        stream = stack.enter_context(_rereadable(file))
        stamp = _stamp(stream)
        inputs = Inputs([file], reading, stream)
        sieve = Sieve(stored, **asked)
        with inputs.records("Reading") as records:
            sieve.read(records, skip=on_error == "skip")
        dropped = sieve.dropped()
        lines = {position: sieve.lines[position] for position in dropped}
        copy_without(stream, replace(reading, format=inputs.format), sieve.count, lines, kept)
        if _stamp(stream) != stamp:
            raise NearsiftError(f"{file} changed while it was being read, so nothing was written")
        if listed is not None and report is not None:
            if report.lower().removesuffix(".gz").endswith(".csv"):
                _write_table(Dropped.__struct_fields__, dropped.values(), listed)
            else:
                output.write_lines(dropped.values(), listed)
    output.say(
        f"Kept {sieve.count - len(dropped):,} of {counted(sieve.count, 'record')}, read as "
        f"{inputs.format}, and dropped {len(dropped):,} at {asked['threshold']} or more."
    )
    if sieve.unread:
        output.say(f"Kept without comparing: {counted(sieve.unread, 'bad record')}.")


def _is_same(first: str, second: str) -> bool:
    return Path(first).resolve() == Path(second).resolve()


def _stamp(stream: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(stream.fileno())
    return status.st_size, status.st_mtime_ns


def _rereadable(file: str) -> IO[bytes]:
    """The file is read twice, so a pipe is first copied to disk."""
    if file != "-" and Path(file).is_file():
        return Path(file).open("rb")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    with click.open_file(file, "rb") as pipe:
        shutil.copyfileobj(pipe, copy)
    copy.seek(0)
    return copy


def _write_table(header: Iterable[str], rows: Iterable[msgspec.Struct], file: IO[bytes]) -> None:
    # With a byte-order mark, without which spreadsheets assume a code page.
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    table = csv.writer(text)
    table.writerow(header)
    table.writerows(map(_as_text, msgspec.structs.astuple(row)) for row in rows)
    text.detach()


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
