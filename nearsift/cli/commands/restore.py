"""nearsift restore."""

from pathlib import Path

import click

from nearsift.cli import options, output
from nearsift.index.model.errors import StorageError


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
    output.show(f"Restored {output.contents(found.documents, found.collections)} to {data}.")
    if aside is not None:
        output.show(f"What it held before is in {aside}.")
