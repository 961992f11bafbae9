"""nearsift export."""

import click

from nearsift.cli import options
from nearsift.cli.target import Target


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
    from nearsift.index.formats.writing import replacing, write_lines

    with target.open() as db, replacing(path) as file:
        write_lines(db.export(collection), file)
