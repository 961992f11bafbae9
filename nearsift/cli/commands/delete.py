"""nearsift delete."""

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.model.wording import counted


@click.command()
@click.argument("collection")
@click.argument("ids", metavar="[ID]...", nargs=-1, type=options.TEXT)
@options.targeted
@click.option("--drop", is_flag=True, help="Delete the whole collection, in place of some ids.")
@options.as_json
def delete(
    collection: str, ids: tuple[str, ...], target: Target, drop: bool, as_json: bool
) -> None:
    """Delete documents by id, or a whole collection.

    The exit code is 1 if an id was missing. The others are deleted even so.
    """
    if bool(ids) == drop:
        raise click.UsageError("give either ids, or --drop to delete the whole collection")
    if drop:
        with target.open(writing=True) as db:
            db.drop(collection)
        if as_json:
            output.show_json({"deleted": True})
        else:
            output.show(f"Deleted {collection}.")
        return
    with target.open(writing=True) as db:
        reply = db.delete(collection, ids)
    if as_json:
        output.show_json(reply)
    else:
        output.show(f"Deleted {counted(reply.deleted, 'document')}.")
    output.say(*(f"There is no document {each!r}." for each in reply.missing))
    if reply.missing:
        click.get_current_context().exit(1)
