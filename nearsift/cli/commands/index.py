"""nearsift index."""

from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import (
    summary,
)
from nearsift.index.model.names import check_name
from nearsift.index.model.replies import Written
from nearsift.index.model.wording import counted

_MOST_SHOWN = 10


@click.command()
@click.argument("collection")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.SOURCE)
@options.targeted
@options.reading_files
@options.settings
@click.option(
    "--skip-similar",
    type=options.SCORE,
    metavar="SCORE",
    help="Add only what scores less with every other document.",
)
@options.on_error
@options.as_json
def index(
    collection: str,
    files: tuple[str, ...],
    target: Target,
    reading: Options,
    settings: dict[str, Any] | None,
    skip_similar: float | None,
    on_error: str,
    as_json: bool,
) -> None:
    """Add files or folders to a collection. - is standard input.

    The collection is created if need be, and a document replaces one with its id.
    """
    from nearsift.index.formats.inputs import Inputs
    from nearsift.jobs.indexing import index_files

    check_name(collection)
    inputs = Inputs(files, reading, output.progress())
    with target.open(creating=True) as db:
        done = index_files(
            db,
            collection,
            inputs,
            settings,
            on_error == "skip",
            skip_similar,
            lists_similar=as_json,
        )
    written = done.written
    output.say(*inputs.remarks())
    _report_failures(written)
    if settings is not None:  # They are all about the choice of settings.
        output.say(*done.collection.warnings)
    if as_json:
        output.show_json(written)
        return
    total = done.collection.count
    output.show(f"Indexed {counted(written.indexed, 'document')}. {collection} now has {total:,}.")
    if done.replaced:
        output.show(f"Replacing a document with the same id: {done.replaced:,}.")
    if done.similar:
        output.show(f"Left out as too similar: {done.similar:,}.")
    if written.empty:
        output.show(f"Empty, and so matching nothing: {written.empty:,}.")


def _report_failures(written: Written) -> None:
    if written.failed:
        output.say(f"Skipped {counted(written.failed, 'bad record')}:")
        output.say(*(f"  {summary(each)}" for each in written.errors[:_MOST_SHOWN]))
        if written.failed > _MOST_SHOWN:
            output.say(f"  and {written.failed - _MOST_SHOWN:,} more")
