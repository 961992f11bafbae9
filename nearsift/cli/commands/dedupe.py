"""nearsift dedupe."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.cli.text_options import analyzing
from nearsift.index.formats.options import Options
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted

_WRITABLE = click.Path(dir_okay=False, allow_dash=True, readable=False)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option(
    "-o",
    "--output",
    "path",
    type=_WRITABLE,
    default="-",
    help="A file for the kept records, in the format of its name. By default, standard output.",
)
@click.option(
    "--report", type=_WRITABLE, help="List what was dropped, in the format that its name asks for."
)
@options.duplicate_threshold
@options.linkage("keep_first")
@options.exact
@analyzing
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
    analyzer: Analyzer | None,
    **asked: Any,
) -> None:
    """Copy a file without its near-duplicates.

    The first of each group is kept, unchanged. Nothing is stored.
    """
    taken = [path] if file == "-" else [path, file]
    if report is not None and any(_is_same(report, each) for each in taken):
        raise click.UsageError("--report needs a place of its own")
    if against is not None and analyzer is not None:
        raise click.UsageError("with --against, the collection's own text settings are used")
    from nearsift.index.join.dedupe import Rules, dedupe_file

    output.compile_kernels()
    with ExitStack() as stack:
        stored = None if against is None else (stack.enter_context(target.open()), against)
        rules = Rules(**asked, analyzer=analyzer or Analyzer(), against=stored)
        skip = on_error == "skip"
        done = dedupe_file(file, path, reading, rules, report, skip, output.progress())
    output.say(*done.remarks.details(), *done.losses)
    if against is None:
        output.suggest_stripping(done.remarks, analyzer)
    output.say(
        f"Kept {done.records - done.dropped:,} of {counted(done.records, 'record')}, read as "
        f"{done.format}, and dropped {done.dropped:,} at {rules.threshold} or more."
    )
    if done.only_symbols:
        output.say(
            f"Dropped, though they differ in symbols such as + or #: {done.only_symbols:,}. "
            "To tell those apart, add --keep-symbols."
        )
    output.list_bad_records("Kept, without comparing,", done.unread, done.problems)


def _is_same(first: str, second: str) -> bool:
    return Path(first).resolve() == Path(second).resolve()
