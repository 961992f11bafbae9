"""nearsift serve."""

import dataclasses
import importlib.util
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nearsift import __version__
from nearsift.cli import options, output
from nearsift.cli.options import Command, from_environment
from nearsift.index.model.errors import NotSupportedError, StorageError
from nearsift.index.model.limits import Limits
from nearsift.index.model.progress import logged

if TYPE_CHECKING:
    from nearsift.index.storage.backend import Backend


def _limit_options(command: Command) -> Command:
    for limit in reversed(dataclasses.fields(Limits)):
        kind = click.IntRange(1, limit.metadata["ceiling"])
        meaning = limit.metadata["help"]
        declare = from_environment(
            limit.name, type=kind, default=limit.default, metavar="N", help=meaning
        )
        declare(command)
    return command


def _listed(values: tuple[str, ...]) -> list[str]:
    """An option may be repeated, or hold several values between commas."""
    return [each.strip().lower() for value in values for each in value.split(",") if each.strip()]


def _hosts(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    hosts = []
    for host in _listed(values):
        found = re.fullmatch(r"(\*|[\w-]+(?:\.[\w-]+)*)\.?(?::\d+)?", host, re.ASCII)
        if found is None:
            raise click.BadParameter(f"{host!r} is not a host name, such as search.example.org")
        hosts.append(found[1])
    return hosts


def _origins(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    origins = [each.rstrip("/") for each in _listed(values)]
    for origin in origins:
        if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/*\s]+", origin):
            raise click.BadParameter(f"{origin!r} is not an origin, such as https://example.org")
    return origins


@click.command()
@options.data
@from_environment(
    "store", metavar="URL", help="Keep the data in Redis or Redis Cluster, as in redis://host:6379."
)
@from_environment(
    "replicas",
    type=click.IntRange(0),
    metavar="N",
    default=0,
    help="Redis replicas that must have a write before it is acknowledged.",
)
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
@from_environment("api_key", type=options.KEY, help="Require this key. It allows everything.")
@from_environment("read_key", type=options.KEY, help="A key that allows only reads and searches.")
@from_environment(
    "cors_origin",
    multiple=True,
    callback=_origins,
    metavar="ORIGIN",
    help="Let this site's pages call the API. Repeat it for more.",
)
@from_environment(
    "allow_host",
    multiple=True,
    callback=_hosts,
    metavar="NAME",
    help="Let browsers reach a server without a key by this name. Repeat it for more.",
)
@from_environment(
    "log_level",
    type=click.Choice(["debug", "info", "warning", "error"]),
    default="info",
    help="info logs each request.",
)
@_limit_options
def serve(
    data: Path,
    store: str | None,
    replicas: int,
    host: str,
    port: int,
    threads: int | None,
    example: bool,
    api_key: str | None,
    read_key: str | None,
    cors_origin: list[str],
    allow_host: list[str],
    log_level: str,
    **limits: int,
) -> None:
    """Serve a data directory over HTTP. It is created if need be."""
    if api_key is not None and api_key == read_key:
        raise click.UsageError("the read key must differ from the API key")
    if replicas and store is None:
        raise click.UsageError("--replicas is for a Redis store: name one with --store")
    from nearsift.app import server
    from nearsift.app.middleware.access import Access

    access = Access(api_key, read_key, cors_origin, allow_host)
    directory = data if store is None else None
    setup = server.Setup(host, port, access, log_level, example, __version__, directory)
    server.serve(lambda: _open(data, store, replicas, Limits(**limits), threads), setup)


def _open(
    data: Path, url: str | None, replicas: int, limits: Limits, threads: int | None
) -> "Backend":
    if url is None:
        from nearsift.index.storage.sqlite.store import Store

        with ExitStack() as stack:
            local = stack.enter_context(Store(data, limits, threads, progress=logged))
            local.build_missing_files()
            stack.pop_all()
        return local
    if importlib.util.find_spec("redis") is None:
        raise NotSupportedError("--store needs redis-py: install nearsift's extra [redis]")
    from nearsift.index.storage.redis.store import RedisStore

    store = RedisStore(url, limits, threads, replicas)
    try:
        store.check()
    except StorageError as error:
        output.say(
            f"Warning: {error.message.rstrip('.')}. /readyz gives 503 until that is repaired."
        )
    return store
