"""check and restore."""

from pathlib import Path

import click

from nearsift.cli import options, output
from nearsift.cli.output import counted
from nearsift.cli.target import DATABASE_FILE
from nearsift.index.model.errors import NotFoundError, StorageError

_MOST_SHOWN = 20


@click.command()
@options.data
@click.option("--rebuild", is_flag=True, help="Make damaged tables and sets anew.")
def check(data: Path, rebuild: bool) -> None:
    """Verify a data directory that is not in use."""
    if not (data / DATABASE_FILE).exists():
        raise NotFoundError(f"there is no data directory at {data}")
    from nearsift.index.storage.sqlite import recovery

    output.compile_kernels()
    try:
        found = recovery.check(data)
        if rebuild and (mendable := [each for each in found.findings if each.collection]):
            recovery.rebuild(data, mendable)
            output.show(*(f"Rebuilt: {each.message}." for each in mendable))
            found = recovery.check(data)
    except StorageError as error:
        raise StorageError(f"cannot check {data}: {error.message}") from None
    output.show(*(f"{each.message}." for each in found.findings[:_MOST_SHOWN]))
    if found.findings:
        is_mendable = all(each.collection for each in found.findings)
        remedy = "--rebuild mends this" if is_mendable else "restore a snapshot"
        raise StorageError(
            f"{data} is damaged, in {counted(len(found.findings), 'place')}: {remedy}"
        )
    output.show(f"{data} is sound: {_contents(found.documents, found.collections)}.")


@click.command()
@click.argument("snapshot", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@options.data
@click.option("--replace", is_flag=True, help="Move the directory's own database aside.")
def restore(snapshot: Path, data: Path, replace: bool) -> None:
    """Make a data directory from a snapshot."""
    from nearsift.index.storage.sqlite import recovery

    output.compile_kernels()
    try:
        found, aside = recovery.restore(snapshot, data, replace)
    except StorageError as error:
        raise StorageError(f"cannot restore {snapshot} to {data}: {error.message}") from None
    output.show(f"Restored {_contents(found.documents, found.collections)} to {data}.")
    if aside is not None:
        output.show(f"What it held before is in {aside}.")


def _contents(documents: int, collections: int) -> str:
    return f"{counted(documents, 'document')} in {counted(collections, 'collection')}"
