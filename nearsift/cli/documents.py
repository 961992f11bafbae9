"""index, export and delete."""

from contextlib import suppress
from typing import Any

import click

from nearsift import Database
from nearsift._loading import Load
from nearsift.cli import options, output
from nearsift.cli.inputs import Inputs, Place
from nearsift.cli.output import counted
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document, Outcome
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    InvalidRequestError,
    NearsiftError,
    UnreachableError,
    summary,
)
from nearsift.index.model.names import check_name
from nearsift.index.model.replies import Written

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
    check_name(collection)
    inputs = Inputs(files, reading)
    before = 0
    with target.open(creating=True) as db:
        with suppress(CollectionNotFoundError):
            before = db.describe(collection).count
        loaded = load(db, collection, inputs, settings, on_error == "skip", skip_similar, as_json)
        written = loaded.written
        after = db.describe(collection)
    output.say(*inputs.remarks())
    report_failures(written)
    output.say(*after.warnings)
    if as_json:
        output.show_json(written)
        return
    output.show(
        f"Indexed {counted(written.indexed, 'document')}. {collection} now has {after.count:,}."
    )
    if (replaced := before + written.indexed - after.count) > 0:
        output.show(f"Replacing a document with the same id: {replaced:,}.")
    if loaded.similar:
        output.show(f"Left out as too similar: {loaded.similar:,}.")
    if written.empty:
        output.show(f"Empty, and so matching nothing: {written.empty:,}.")


def load(
    db: Database,
    collection: str,
    inputs: Inputs,
    settings: dict[str, Any] | None,
    skip: bool,
    skip_similar: float | None = None,
    lists_similar: bool = False,
) -> Load[Place]:
    """Whatever stops it says how far it got."""

    def write(documents: list[Document], skip: bool) -> Outcome:
        # Not before there is a batch, so that a file that cannot be read leaves nothing behind.
        if settings is not None and loading.reached is None:
            db.create(collection, **settings)
        return db._write(collection, documents, skip, skip_similar)

    loading: Load[Place] = Load(write, skip, Place.detail, lists_similar)
    try:
        with inputs.records("Indexing") as records:
            loading.run(records)
    except (NearsiftError, OSError, KeyboardInterrupt) as error:
        is_unsure = loading.is_sending and not isinstance(error, InvalidRequestError)
        if loading.reached is None:
            error.add_note("No batch was acknowledged." if is_unsure else "Nothing was indexed.")
        else:
            error.add_note(
                f"Indexed so far: {counted(loading.written.indexed, 'document')}, up to "
                f"{loading.reached}. Running the command again replaces them."
            )
        if isinstance(error, UnreachableError | KeyboardInterrupt) and loading.is_sending:
            error.add_note("The batch in hand may have been written as well.")
        raise
    return loading


def report_failures(written: Written) -> None:
    if written.failed:
        output.say(f"Skipped {counted(written.failed, 'bad record')}:")
        output.say(*(f"  {summary(each)}" for each in written.errors[:_MOST_SHOWN]))
        if written.failed > _MOST_SHOWN:
            output.say(f"  and {written.failed - _MOST_SHOWN:,} more")


@click.command()
@click.argument("collection")
@options.targeted
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(dir_okay=False, allow_dash=True, readable=False),
    default="-",
    help="A file, gzipped if it ends in .gz. By default, standard output.",
)
def export(collection: str, target: Target, path: str) -> None:
    """Write a collection as NDJSON that `index` takes back."""
    with target.open() as db, output.replacing(path) as file:
        output.write_lines(db.export(collection), file)


@click.command()
@click.argument("collection")
@click.argument("ids", metavar="[ID]...", nargs=-1, type=options.TEXT)
@options.targeted
@click.option("--drop", is_flag=True, help="Delete the whole collection, in place of some ids.")
@options.as_json
def delete(
    collection: str, ids: tuple[str, ...], target: Target, drop: bool, as_json: bool
) -> None:
    """Delete documents by id, or a whole collection.

    The exit code is 1 if an id was missing. The others are deleted even so.
    """
    if bool(ids) == drop:
        raise click.UsageError("give either ids, or --drop to delete the whole collection")
    with target.open(writing=True) as db:
        if drop:
            db.drop(collection)
            output.show_json({"deleted": True}) if as_json else output.show(
                f"Deleted {collection}."
            )
            return
        reply = db.delete(collection, ids)
    output.show_json(reply) if as_json else output.show(
        f"Deleted {counted(reply.deleted, 'document')}."
    )
    output.say(*(f"There is no document {each!r}." for each in reply.missing))
    if reply.missing:
        click.get_current_context().exit(1)
