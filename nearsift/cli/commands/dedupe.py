"""nearsift dedupe."""

from contextlib import ExitStack
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import click

from nearsift.cli import corpus_options, options, output
from nearsift.cli.target import Target
from nearsift.cli.text_options import analyzing
from nearsift.index.corpus.finding.rules import Keep, Rules
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.corpus.dedupe import Summary

_LONGEST_BAR = 30


def _keep(_: click.Context, __: click.Parameter, value: str) -> Keep:
    try:
        return Keep.parse(value)
    except InvalidRequestError:
        raise click.BadParameter("it should be first, longest, max:FIELD or min:FIELD") from None


@click.command()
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
    help="Also drop what is like a stored document, or like a record of these files. "
    "A path has a slash, or starts with a dot.",
)
@corpus_options.using_resources
@options.targeted
@options.reading_files
@options.on_error
def dedupe(
    inputs: tuple[str, ...],
    path: str,
    report: str | None,
    against: str | None,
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
    references = []
    name = against
    if against is not None and options.is_path(against):
        references = [corpus_options.INPUT.convert(against, None, None)]
        name = None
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
            collection=None if name is None else (stack.enter_context(target.open()), name),
            skip_invalid=on_error == "skip",
            progress=output.progress(),
        )
    output.say(*done.remarks.details(), *done.notes)
    if name is None:
        output.suggest_stripping(done.remarks, analyzer)
    if done.dropped:
        _show_scores(done)
    _show_groups(done, plan.has_several_files)
    _show_counts(done, rules.threshold, against)
    output.list_bad_records("Kept, without comparing,", done.unread, done.problems)


def _show_counts(done: "Summary", threshold: float, against: str | None) -> None:
    if against is not None:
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
