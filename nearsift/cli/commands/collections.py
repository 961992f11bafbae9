"""nearsift collections."""

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.model.replies import Collection
from nearsift.index.model.settings import TEXT_SETTINGS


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
        rows = list(map(_row, found))
        if any(each.sizes.mapped_bytes for each in found):
            header.append("mapped, MB")
            for row, each in zip(rows, found, strict=True):
                row.append(f"{each.sizes.mapped_bytes / 1e6:,.1f}")
        output.show_table(header, rows, left=(0, 5, 6))
        output.say(*(f"{each.name}: {text}" for each in found for text in each.warnings))
    else:
        output.say("There are no collections.")


def _row(each: Collection) -> list[str]:
    shape = map(str, (each.threshold, each.hashes_per_table, each.tables, each.scheme))
    shingle = f"{each.shingle['unit']}:{each.shingle['size']}"
    chosen = [name for name in TEXT_SETTINGS if getattr(each, name)]
    reading = " ".join([shingle, *chosen])
    return [each.name, f"{each.count:,}", *shape, reading, f"{each.sizes.memory_bytes / 1e6:,.1f}"]
