"""collections and reindex."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.documents import load
from nearsift.cli.inputs import Inputs
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import CollectionNotFoundError, ConflictError, NearsiftError
from nearsift.index.model.names import check_name
from nearsift.index.model.replies import Collection

#: Each of these follows from the others, so they are inherited together or not at all.
_SHAPE = ("recall", "hashes_per_table", "tables")


@click.command()
@options.targeted
@options.as_json
def collections(target: Target, as_json: bool) -> None:
    """List the collections."""
    with target.open() as db:
        found = db.collections()
    if as_json:
        output.show_json({"collections": found})
    elif found:
        header = ["name", "documents", "threshold", "K", "L", "scheme", "shingle", "memory, MB"]
        output.show_table(header, list(map(_row, found)), left=(0, 5, 6))
        output.say(*(f"{each.name}: {text}" for each in found for text in each.warnings))
    else:
        output.say("There are no collections.")


def _row(each: Collection) -> list[str]:
    shape = map(str, (each.threshold, each.hashes_per_table, each.tables, each.scheme))
    shingle = f"{each.shingle['unit']}:{each.shingle['size']}"
    return [each.name, f"{each.count:,}", *shape, shingle, f"{each.sizes.memory_bytes / 1e6:,.1f}"]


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
    check_name(copy)
    with target.open(writing=True) as db, tempfile.TemporaryDirectory() as folder:
        inherited = _inherit(db.describe(source), settings or {})
        with suppress(CollectionNotFoundError):
            db.describe(copy)
            raise ConflictError(f"{copy!r} exists: choose another name, or delete it with --drop")
        db.create(copy, **inherited)
        try:
            # Reading first ends the read transaction, which would make the log hold the whole copy.
            with (spool := Path(folder, f"{source}.jsonl")).open("wb") as file:
                output.write_lines(db.export(source), file)
            load(db, copy, Inputs([str(spool)], Options("json")), None, skip=False)
        except (NearsiftError, OSError, KeyboardInterrupt) as error:
            error.__notes__ = [
                f"{source} is unchanged, and {copy} is incomplete: delete it with --drop."
            ]
            raise
        made = db.describe(copy)
    output.say(*made.warnings)
    if as_json:
        output.show_json(made)
    else:
        output.show(f"Copied {output.counted(made.count, 'document')} from {source} to {copy}.")


def _inherit(old: Collection, given: dict[str, Any]) -> dict[str, Any]:
    """A new threshold or recall chooses K and L afresh."""
    kept = ["threshold", "scheme", "seed", "shingle"]
    if not given.keys() & {"threshold", *_SHAPE}:
        kept += _SHAPE
    elif not given.keys() & set(_SHAPE) and 0 < old.recall < 1:
        kept.append("recall")
    return {name: getattr(old, name) for name in kept} | given
