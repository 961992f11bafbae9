"""nearsift duplicates."""

import sys
from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.model.wording import counted


@click.command()
@click.argument("collection")
@options.duplicate_threshold
@options.linkage("connected")
@click.option("--pairs", is_flag=True, help="List every pair, in place of groups.")
@options.exact
@options.targeted
@options.as_json
def duplicates(
    collection: str, linkage: Any, pairs: bool, target: Target, as_json: bool, **asked: Any
) -> None:
    """List a collection's groups of similar documents."""
    from nearsift.index.formats.writing import write_lines

    count = 0
    with target.open() as db:
        if as_json:
            found = (
                db.pairs(collection, **asked)
                if pairs
                else db.groups(collection, linkage=linkage, **asked)
            )
            write_lines(found, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            return
        if pairs:
            for pair in db.pairs(collection, **asked):
                output.show(f"{pair.score:.4f}  {pair.a}  {pair.b}")
                count += 1
        else:
            for group in db.groups(collection, linkage=linkage, **asked):
                members = (
                    f"  {each.score:.4f}  {each.id}"
                    + (f"  (like {each.match})" if each.match != group.keep else "")
                    for each in group.members
                )
                output.show(group.keep, *members)
                count += 1
    output.say(f"{counted(count, 'pair' if pairs else 'group')} at {asked['threshold']}.")
