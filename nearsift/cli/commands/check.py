"""nearsift check."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from nearsift.cli import options, output
from nearsift.index.model.errors import StorageError
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.storage.sqlite.inspection import Finding, Inspection

_MOST_SHOWN = 20


@click.command()
@options.data
@click.option("--rebuild", is_flag=True, help="Make damaged tables and sets anew.")
def check(data: Path, rebuild: bool) -> None:
    """Verify a data directory that is not in use."""
    found = _inspect(data)
    if rebuild and (repairable := [each for each in found.findings if each.collection]):
        _rebuild(data, repairable)
        found = _inspect(data)
    output.show(*(f"{each.message}." for each in found.findings[:_MOST_SHOWN]))
    if found.findings:
        places = counted(len(found.findings), "place")
        raise StorageError(f"{data} is damaged, in {places}: {_remedy(found.findings)}")
    if found.without_checksums:
        output.show(
            f"An earlier release stored {counted(found.without_checksums, 'document')} without "
            "a checksum. Damage there is found only if it changes a document's set. "
            "To add the checksums, write the documents again."
        )
    output.show(f"{data} is sound: {output.contents(found.documents, found.collections)}.")


def _inspect(data: Path) -> "Inspection":
    from nearsift.index.storage.sqlite import recovery

    try:
        recovery.find(data)
        output.compile_kernels()
        return recovery.check(data)
    except StorageError as error:
        raise StorageError(f"cannot check {data}: {error.message}") from None


def _rebuild(data: Path, findings: list["Finding"]) -> None:
    from nearsift.index.storage.sqlite import recovery

    try:
        recovery.rebuild(data, findings)
    except StorageError as error:
        output.show(*(f"{each.message}." for each in findings[:_MOST_SHOWN]))
        raise StorageError(f"cannot rebuild {data}: {error.message}") from None
    output.show(*(f"Rebuilt: {each.message}." for each in findings))


def _remedy(findings: list["Finding"]) -> str:
    if all(each.collection for each in findings):
        return "no document is lost, and --rebuild repairs this"
    if all(each.document for each in findings):
        return "write those documents again, delete them, or restore a snapshot"
    return "restore a snapshot"
