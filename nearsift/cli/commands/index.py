"""nearsift index."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import msgspec

from nearsift import CollectionNotFoundError, Database
from nearsift.cli import options, output, text_options
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.names import check_name
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted


@click.command()
@click.argument("collection")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.SOURCE)
@options.targeted
@options.reading_files
@options.settings
@text_options.analyzing
@click.option(
    "--sync",
    is_flag=True,
    help="Skip a folder's unchanged files, and remove the documents of those that are gone.",
)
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
    analyzer: Analyzer | None,
    sync: bool,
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
    if sync and not all(each != "-" and Path(each).is_dir() for each in files):
        raise click.UsageError("--sync is for folders")
    if sync and skip_similar is not None:
        raise click.UsageError(
            "--sync cannot go with --skip-similar, which would leave out every renamed file"
        )
    wanted = text_options.merged_settings(settings, analyzer)
    inputs = Inputs(files, reading, output.progress())
    with target.open(creating=True) as db:
        if settings is None and (analyzer is None or _exists_with(db, collection, analyzer)):
            creating_with = None
        else:
            creating_with = wanted
        done = index_files(
            db,
            collection,
            inputs,
            creating_with,
            on_error == "skip",
            skip_similar,
            lists_similar=as_json,
            sync=sync,
        )
    written = done.written
    output.say(*inputs.remarks.sentences())
    output.suggest_stripping(inputs.remarks, Analyzer.of(done.collection), is_stored=True)
    output.list_bad_records("Skipped", written.failed, written.errors)
    if settings is not None:  # They are all about the choice of settings.
        output.say(*done.collection.warnings)
    if done.repeated:
        output.say(f"Ids that replaced a record from an earlier file: {done.repeated:,}.")
    if as_json:
        synced = {"unchanged": done.unchanged, "removed": done.removed} if sync else {}
        output.show_json(msgspec.to_builtins(written) | synced)
        return
    total = done.collection.count
    output.show(f"Indexed {counted(written.indexed, 'document')}. {collection} now has {total:,}.")
    counts = {
        "Replacing a document with the same id": done.replaced,
        "Left out as too similar": done.similar,
        "Empty, and so matching nothing": written.empty,
        "Unchanged files, which were skipped": done.unchanged,
        "Removed, because their file or record is gone": done.removed,
    }
    output.show(*(f"{label}: {count:,}." for label, count in counts.items() if count))


def _exists_with(db: Database, name: str, analyzer: Analyzer) -> bool:
    """The flags say nothing of a collection's other settings, so only they must agree with it."""
    with suppress(CollectionNotFoundError):
        text_options.check_agree(analyzer, db.describe(name))
        return True
    return False
