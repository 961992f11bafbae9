"""The `nearsift` command. Heavy imports wait until a command runs, so that --help is quick."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from index.errors import NearsiftError
from index.limits import Limits
from nearsift import __version__

Command = TypeVar("Command", bound=Callable[..., None])


def _option(name: str, **settings: Any) -> Callable[[Command], Command]:
    """Declare --some-name, which NEARSIFT_SOME_NAME also sets."""
    return click.option(
        "--" + name.replace("_", "-"),
        envvar=f"NEARSIFT_{name.upper()}",
        show_envvar=True,
        **{"show_default": True, **settings},
    )


def _limit_options(command: Command) -> Command:
    for limit in reversed(dataclasses.fields(Limits)):
        kind = click.IntRange(1, limit.metadata["ceiling"])
        meaning = limit.metadata["help"]
        declare = _option(limit.name, type=kind, default=limit.default, metavar="N", help=meaning)
        declare(command)
    return command


@click.group()
@click.version_option(__version__, prog_name="nearsift")
def main() -> None:
    """Find similar documents and sets."""


@main.command()
@_option(
    "data",
    type=click.Path(file_okay=False, path_type=Path),
    default="nearsift-data",
    help="The data directory. It is created if need be.",
)
@_option("host", default="127.0.0.1", help="The address to listen on.")
@_option("port", type=click.IntRange(0, 65535), default=8000, help="0 picks a free port.")
@_option(
    "threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    show_default="the usable cores",
    help="Threads that share a bulk load or a batch search.",
)
@_option("example", is_flag=True, help="Load a small collection into a new data directory.")
@_limit_options
def serve(
    data: Path, host: str, port: int, threads: int | None, example: bool, **limits: int
) -> None:
    """Serve a data directory over HTTP."""
    from app import server

    try:
        server.serve(data, host, port, Limits(**limits), threads, example, __version__)
    except NearsiftError as error:
        raise click.ClickException(error.message) from None
