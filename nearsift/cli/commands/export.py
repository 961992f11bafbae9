"""nearsift export."""

import click

from nearsift.cli import options, output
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
    help="A file, in the format that its name asks for. By default, NDJSON on standard output.",
)
def export(collection: str, target: Target, path: str) -> None:
    """Write a collection in a form that `index` takes back."""
    from nearsift.jobs.exporting import export_to

    with target.open() as db:
        output.say(*export_to(db, collection, path))
