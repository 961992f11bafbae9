"""Options that several commands share."""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast, get_args

import click
import msgspec
from click.core import ParameterSource

from nearsift.cli.target import Target
from nearsift.hashing.parameters import Unit
from nearsift.index.formats.options import Format, Options, Quoting
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.names import KEY_FORM
from nearsift.index.model.queries import DUPLICATE_THRESHOLD, Linkage
from nearsift.index.model.settings import LARGEST_SHINGLE, Shingle

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def from_environment(name: str, **settings: Any) -> Decorator:
    """Declare --some-name, which NEARSIFT_SOME_NAME also sets."""
    return click.option(
        "--" + name.replace("_", "-"),
        envvar=f"NEARSIFT_{name.upper()}",
        show_envvar=True,
        **{"show_default": True, **settings},
    )


class _Text(click.ParamType[str]):
    """Decodes an argument as UTF-8. Under an ASCII locale, Python leaves its bytes undecoded."""

    name = "text"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return value.encode(errors="surrogateescape").decode()
        except UnicodeError:
            self.fail("it is not valid UTF-8", param, ctx)


class _Key(click.ParamType[str]):
    name = "key"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        # A key that was read from a file often ends in a line break.
        key = value.strip()
        if not KEY_FORM.fullmatch(key):
            self.fail("it should be printable ASCII, without spaces", param, ctx)
        return key


class _Score(click.FloatRange):
    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        score = super().convert(value, param, ctx)
        if math.isnan(score):
            self.fail("it should be a number", param, ctx)
        return score


class _JsonObject(click.ParamType[dict[str, Any]]):
    name = "json"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> dict[str, Any]:
        try:
            return msgspec.json.decode(os.fsencode(value), type=dict[str, Any])
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            example = """'{"name": "value"}'"""
            self.fail(f"it should be a JSON object, in single quotes, as in {example}", param, ctx)


def parse_shingle(_: click.Context, __: click.Parameter, value: str) -> Shingle:
    unit, _colon, size = value.partition(":")
    is_valid_size = size.isdecimal() and 1 <= int(size[:9]) <= LARGEST_SHINGLE
    if unit not in ("word", "char") or not is_valid_size:
        raise click.BadParameter("it should be like word:3 or char:4, with a size up to 64")
    return Shingle(cast(Unit, unit), int(size[:9]))


TEXT = _Text()
JSON_OBJECT = _JsonObject()
KEY = _Key()
SCORE = _Score(0, 1, min_open=True)
SCORE_FROM_ZERO = _Score(0, 1)
SOURCE = click.Path(exists=True, allow_dash=True)

data = from_environment(
    "data",
    type=click.Path(file_okay=False, path_type=Path),
    default="nearsift-data",
    help="The data directory.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for a pipe.")
settings = click.option(
    "--settings", type=JSON_OBJECT, help="The new collection's settings, as `tune` prints them."
)
on_error = click.option(
    "--on-error",
    type=click.Choice(["fail", "skip"]),
    default="fail",
    show_default=True,
    help="Stop at a bad record, or report it and go on.",
)


shingle = click.option(
    "--shingle",
    callback=parse_shingle,
    metavar="UNIT:SIZE",
    default="word:3",
    show_default=True,
    help="How a text becomes a set. Try char:3 for names.",
)
exact = click.option("--exact", is_flag=True, help="Miss nothing, whatever that costs.")
duplicate_threshold = click.option(
    "--threshold",
    type=SCORE,
    metavar="SCORE",
    default=DUPLICATE_THRESHOLD,
    show_default=True,
    help="The lowest score of a duplicate.",
)


def is_path(name: str) -> bool:
    """A path has a slash or starts with a dot, which a collection's name never does."""
    return name.startswith(".") or Path(name).name != name


def linkage(default: Linkage) -> Decorator:
    meaning = "Group by chains of similar pairs, or only around what is kept."
    return click.option(
        "--linkage",
        type=click.Choice(get_args(Linkage)),
        default=default,
        show_default=True,
        help=meaning,
    )


def targeted(command: Command) -> Command:
    """Add the options --data, --url and --api-key. The command gets them as `target`."""

    @data
    @from_environment("url", metavar="URL", help="A server to use in place of a data directory.")
    @click.option(
        "--api-key",
        type=KEY,
        envvar=["NEARSIFT_API_KEY", "NEARSIFT_READ_KEY"],
        show_envvar=True,
        help="The server's key.",
    )
    @functools.wraps(command)
    def with_target(data: Path, url: str | None, api_key: str | None, **rest: Any) -> None:
        source = click.get_current_context().get_parameter_source
        if source("data") is ParameterSource.COMMANDLINE:
            if source("url") is ParameterSource.COMMANDLINE:
                raise click.UsageError("give --data or --url, not both")
            url = None
        command(target=Target(data, url, api_key), **rest)

    return with_target


def reading_files(command: Command) -> Command:
    """Add the options that say how to read a file. The command gets them as `reading`."""

    @click.option("--format", type=click.Choice(get_args(Format)), help="By default, detected.")
    @click.option(
        "--id-field", type=TEXT, metavar="NAME", help="A field or a path. By default, id."
    )
    @click.option(
        "--text-field",
        type=TEXT,
        metavar="NAME",
        multiple=True,
        help="A field, or a path such as a.b[]. By default, text. Repeat it to join several.",
    )
    @click.option("--encoding", metavar="NAME", help="Such as cp1252. By default, detected.")
    @click.option(
        "--delimiter", type=TEXT, metavar="CHARACTER", help="Or tab. By default, detected."
    )
    @click.option(
        "--quoting",
        type=click.Choice(get_args(Quoting)),
        help="Whether a table's cells can be quoted.",
    )
    @click.option("--sheet", type=TEXT, metavar="NAME", help="A workbook's sheet, or its number.")
    @functools.wraps(command)
    def with_reading(**rest: Any) -> None:
        names = ("format", "id_field", "text_field", "encoding", "delimiter", "quoting", "sheet")
        try:
            reading = Options(**{name: rest.pop(name) for name in names})
        except InvalidRequestError as error:
            raise click.UsageError(error.message) from None
        command(reading=reading, **rest)

    return with_reading
