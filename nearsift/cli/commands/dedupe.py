"""nearsift dedupe."""

from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nearsift.cli import corpus_options, options, output
from nearsift.cli.target import Target
from nearsift.cli.text_options import analyzing
from nearsift.index.corpus.finding.rules import Keep, Rules
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError, NearsiftError
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted, listed

if TYPE_CHECKING:
    from nearsift._database import Database
    from nearsift.index.corpus.dedupe import Summary

_LONGEST_BAR = 30


def _keep(_: click.Context, __: click.Parameter, value: str) -> Keep:
    try:
        return Keep.parse(value)
    except InvalidRequestError:
        raise click.BadParameter("it should be first, longest, max:FIELD or min:FIELD") from None


@click.command(cls=corpus_options.Command)
@corpus_options.inputs
@corpus_options.kept
@corpus_options.report
@options.duplicate_threshold
@options.linkage("keep_first")
@click.option(
    "--keep",
    type=options.TEXT,
    callback=_keep,
    metavar="RULE",
    default="first",
    show_default=True,
    help="Which record of a group survives: first, longest, max:FIELD or min:FIELD.",
)
@options.exact
@analyzing
@click.option(
    "--against",
    metavar="COLLECTION|PATH",
    multiple=True,
    help="Also drop what is like a stored document, or like a record of these files. "
    "A path has a slash, or starts with a dot. Repeat it for several paths.",
)
@corpus_options.using_resources
@options.targeted
@options.reading_files
@options.on_error
def dedupe(
    inputs: tuple[str, ...],
    path: str,
    report: str | None,
    against: tuple[str, ...],
    resources: Resources,
    target: Target,
    reading: Options,
    on_error: str,
    analyzer: Analyzer | None,
    **asked: Any,
) -> None:
    """Copy files without their near-duplicates.

    An INPUT is a file, a folder or a quoted glob. One record of each group is kept, unchanged.
    Nothing is stored.
    """
    corpus_options.check_report(report, path, inputs)
    paths = filter(options.is_path, against)
    references = [corpus_options.INPUT.convert(each, None, None) for each in paths]
    names = {each for each in against if not options.is_path(each)}
    if len(names) > 1:
        raise click.UsageError("--against takes only one collection. A path has a slash, as in ./a")
    name = next(iter(names), None)
    if name is not None and analyzer is not None:
        raise click.UsageError("with --against, the collection's own text settings are used")
    from nearsift.index.corpus.dedupe import dedupe_files
    from nearsift.index.corpus.files.plan import Plan

    plan = Plan.of(inputs, path, reading, report, references, resources.work_dir)
    rules = Rules(**asked, analyzer=analyzer or Analyzer())
    output.compile_kernels()
    with ExitStack() as stack:
        done = dedupe_files(
            plan,
            reading,
            rules,
            resources,
            collection=None if name is None else (_open(stack, target, name), name),
            skip_invalid=on_error == "skip",
            progress=output.progress(),
        )
    output.say(*done.remarks.details(), *done.notes)
    if name is None:
        output.suggest_stripping(done.remarks, analyzer)
    if done.dropped:
        _show_scores(done)
    _show_groups(done, plan.has_several_files)
    _show_counts(done, rules.threshold, listed(against))
    output.list_bad_records("Kept, without comparing,", done.unread, done.problems)


def _open(stack: ExitStack, target: Target, name: str) -> "Database":
    try:
        db = stack.enter_context(target.open())
        db.describe(name)
    except NearsiftError as error:
        if Path(name).exists():
            error.add_note(f"To compare with the file, write --against ./{name}")
        raise
    return db


def _show_counts(done: "Summary", threshold: float, against: str) -> None:
    if against:
        output.say(
            f"Dropped as like a record of {against}: {done.like_references:,}. "
            f"Dropped as duplicates within the input: {done.dropped - done.like_references:,}."
        )
    files = f" in {done.files:,} files" if done.files > 1 else ""
    output.say(
        f"Kept {done.records - done.dropped:,} of {counted(done.records, 'record')}{files}, "
        f"read as {' and '.join(done.formats)}, "
        f"and dropped {done.dropped:,} at {threshold} or more."
    )
    if done.only_symbols:
        output.say(
            f"Dropped, though they differ in symbols such as + or #: {done.only_symbols:,}. "
            "To tell those apart, add --keep-symbols."
        )


def _show_scores(done: "Summary") -> None:
    edges = [least for least, _ in done.histogram]
    labels = [f"{low:.2f} to {high:.2f}" for low, high in pairwise(edges)] + ["1"]
    most = max(count for _, count in done.histogram)
    output.say("Scores of the dropped records:")
    for label, (_, count) in zip(labels, done.histogram, strict=True):
        bar = "#" * -(-_LONGEST_BAR * count // most)
        output.say(f"  {label:<12}  {count:>{len(f'{most:,}')},}  {bar}".rstrip())


def _show_groups(done: "Summary", names_files: bool) -> None:
    if done.largest:
        output.say("Largest groups, and the record that each keeps:")
    for size, file, line, preview in done.largest:
        width = len(f"{done.largest[0].size:,}")
        place = f"{file}, line {line}" if names_files else f"line {line}"
        output.say(f"  {size:>{width},} records  {place}: {preview}")
