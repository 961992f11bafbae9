"""nearsift check."""

from pathlib import Path

import click

from nearsift.cli import options, output
from nearsift.index.model.errors import NotFoundError, StorageError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.model.wording import counted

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
        if rebuild and (repairable := [each for each in found.findings if each.collection]):
            recovery.rebuild(data, repairable)
            output.show(*(f"Rebuilt: {each.message}." for each in repairable))
            found = recovery.check(data)
    except StorageError as error:
        raise StorageError(f"cannot check {data}: {error.message}") from None
    output.show(*(f"{each.message}." for each in found.findings[:_MOST_SHOWN]))
    if found.findings:
        is_repairable = all(each.collection for each in found.findings)
        remedy = "--rebuild repairs this" if is_repairable else "restore a snapshot"
        raise StorageError(
            f"{data} is damaged, in {counted(len(found.findings), 'place')}: {remedy}"
        )
    output.show(f"{data} is sound: {output.contents(found.documents, found.collections)}.")
