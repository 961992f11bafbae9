"""nearsift decontaminate."""

from typing import TYPE_CHECKING, Any, get_args

import click

from nearsift.cli import corpus_options, options, output
from nearsift.cli.text_options import analyzing
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.formats.options import Format, Options, Quoting
from nearsift.index.model.queries import DUPLICATE_THRESHOLD
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.corpus.decontaminate import Read, Summary

_EXAM_OPTIONS: dict[str, click.ParamType[str]] = {
    "format": click.Choice(get_args(Format)),
    "id-field": options.TEXT,
    "encoding": options.TEXT,
    "delimiter": options.TEXT,
    "quoting": click.Choice(get_args(Quoting)),
    "sheet": options.TEXT,
}


def _exam_settings(
    context: click.Context, parameter: click.Parameter, given: tuple[str, ...]
) -> dict[str, Any]:
    settings = {}
    for each in given:
        name, _, value = each.partition("=")
        if name not in _EXAM_OPTIONS or not value:
            names = ", ".join(_EXAM_OPTIONS)
            raise click.BadParameter(f"it should be like format=lines, with one of {names}")
        settings[name.replace("-", "_")] = _EXAM_OPTIONS[name].convert(value, parameter, context)
    return settings


@click.command(cls=corpus_options.Command)
@corpus_options.inputs
@click.option(
    "--against",
    type=corpus_options.INPUT,
    metavar="PATH",
    required=True,
    multiple=True,
    help="The items to look for, such as an exam: a file, a folder or a quoted glob. "
    "Repeat it for several.",
)
@click.option(
    "--against-field",
    type=options.TEXT,
    metavar="NAME",
    multiple=True,
    help="The field or path with an item's text. By default, --text-field if the items have it, "
    "or else text. Repeat it to join several.",
)
@click.option(
    "--against-option",
    "exam_settings",
    callback=_exam_settings,
    metavar="NAME=VALUE",
    multiple=True,
    help="Another option for reading the items, such as format=lines or id-field=task_id.",
)
@corpus_options.kept
@corpus_options.report
@click.option(
    "--threshold",
    type=options.SCORE,
    metavar="SHARE",
    default=DUPLICATE_THRESHOLD,
    show_default=True,
    help="The least share of an item's shingles that gets a record dropped.",
)
@analyzing
@corpus_options.using_resources
@options.reading_files
@options.on_error
def decontaminate(
    inputs: tuple[str, ...],
    against: tuple[str, ...],
    against_field: tuple[str, ...],
    exam_settings: dict[str, Any],
    path: str,
    report: str | None,
    threshold: float,
    analyzer: Analyzer | None,
    resources: Resources,
    reading: Options,
    on_error: str,
) -> None:
    """Copy files without the records that hold an exam's items.

    An INPUT is a file, a folder or a quoted glob. A record is dropped if it has most of the
    wording of some item, whatever else it has. The others are kept, unchanged. Nothing is stored.
    """
    corpus_options.check_report(report, path, inputs + against)
    if "-" in inputs and "-" in against:
        raise click.UsageError("standard input cannot be both an INPUT and --against")
    from nearsift.index.corpus.decontaminate import decontaminate_files
    from nearsift.index.corpus.files.plan import Plan

    plan = Plan.of(inputs, path, reading, report, against, resources.work_dir)
    output.compile_kernels()
    done = decontaminate_files(
        plan,
        reading,
        exam_settings | {"text_field": against_field},
        threshold,
        analyzer or Analyzer(),
        resources,
        skip_invalid=on_error == "skip",
        progress=output.progress(),
    )
    output.say(*done.exam.remarks.details(), *done.corpus.remarks.details(), *done.notes)
    done.corpus.remarks.saw_html |= done.exam.remarks.saw_html
    output.suggest_stripping(done.corpus.remarks, analyzer)
    _show_findings(done, threshold)
    output.list_bad_records("Among the items, left out", done.exam.unread, done.exam.problems)
    output.list_bad_records("Kept, without comparing,", done.corpus.unread, done.corpus.problems)


def _show_findings(done: "Summary", threshold: float) -> None:
    records = _described(done.corpus, done.corpus.records, "record")
    items = _described(done.exam, done.exam.records - done.exam.unread, "item")
    output.say(
        f"Kept {done.corpus.records - done.dropped:,} of {records}, "
        f"and dropped {done.dropped:,} for holding {threshold} or more of an item.",
        f"Found {done.found:,} of {items}.",
    )
    if done.commonest:
        output.say("Items found most often:")
        width = len(counted(done.commonest[0].size, "record"))
        for holders, file, line, preview in done.commonest:
            output.say(f"  {counted(holders, 'record'):>{width}}  {file}, line {line}: {preview}")
    output.say(*done.cautions)
    for _, file, line, preview in done.short:
        output.say(f"  {file}, line {line}: {preview or '(empty)'}")


def _described(read: "Read", count: int, noun: str) -> str:
    files = f" in {read.files:,} files" if read.files > 1 else ""
    return f"{counted(count, noun)}{files}, read as {' and '.join(read.formats)}"
