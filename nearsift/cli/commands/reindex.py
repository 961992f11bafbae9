"""nearsift reindex."""

from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.model.names import check_name
from nearsift.index.model.wording import counted


@click.command()
@click.argument("source")
@click.argument("copy")
@options.targeted
@options.settings
@options.as_json
def reindex(
    source: str, copy: str, target: Target, settings: dict[str, Any] | None, as_json: bool
) -> None:
    """Copy a collection to a new one with other settings.

    Settings that are not given are those of SOURCE, which is left as it is.
    """
    from nearsift.jobs.reindexing import copy_collection

    check_name(copy)
    with target.open(writing=True) as db:
        made = copy_collection(db, source, copy, settings or {}, output.progress())
    output.say(*made.warnings)
    if as_json:
        output.show_json(made)
    else:
        output.show(f"Copied {counted(made.count, 'document')} from {source} to {copy}.")
