"""nearsift reindex."""

from typing import Any

import click

from nearsift.cli import options, output, text_options
from nearsift.cli.target import Target
from nearsift.index.model.names import check_name
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted


@click.command()
@click.argument("source")
@click.argument("copy")
@options.targeted
@options.settings
@text_options.analyzing
@options.as_json
def reindex(
    source: str,
    copy: str,
    target: Target,
    settings: dict[str, Any] | None,
    analyzer: Analyzer | None,
    as_json: bool,
) -> None:
    """Copy a collection to a new one with other settings.

    Settings that are not given are those of SOURCE, which is left as it is.
    """
    from nearsift.jobs.reindexing import copy_collection

    check_name(copy)
    given = text_options.merged_settings(settings, analyzer)
    with target.open(writing=True) as db:
        made = copy_collection(db, source, copy, given, output.progress())
    output.say(*made.warnings)
    if as_json:
        output.show_json(made)
    else:
        output.show(f"Copied {counted(made.count, 'document')} from {source} to {copy}.")
