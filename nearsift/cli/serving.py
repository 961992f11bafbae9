"""serve."""

import dataclasses
from pathlib import Path

import click

from index.limits import Limits
from nearsift import __version__
from nearsift.cli import options
from nearsift.cli.options import Command, from_environment


def _limit_options(command: Command) -> Command:
    for limit in reversed(dataclasses.fields(Limits)):
        kind = click.IntRange(1, limit.metadata["ceiling"])
        meaning = limit.metadata["help"]
        declare = from_environment(
            limit.name, type=kind, default=limit.default, metavar="N", help=meaning
        )
        declare(command)
    return command


@click.command()
@options.data
@from_environment("host", default="127.0.0.1", help="The address to listen on.")
@from_environment("port", type=click.IntRange(0, 65535), default=8000, help="0 picks a free port.")
@from_environment(
    "threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    show_default="the usable cores",
    help="Threads that share a bulk load or a batch search.",
)
@from_environment(
    "example", is_flag=True, help="Load a small collection into a new data directory."
)
@_limit_options
def serve(
    data: Path, host: str, port: int, threads: int | None, example: bool, **limits: int
) -> None:
    """Serve a data directory over HTTP. It is created if need be."""
    from app import server

    server.serve(data, host, port, Limits(**limits), threads, example, __version__)
