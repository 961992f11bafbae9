"""nearsift search."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import NotFoundError
from nearsift.index.model.queries import OPTIONS, Option
from nearsift.index.model.replies import Hit, Result

_LEAST_WIDTH = 30


def _search_options(command: options.Command) -> options.Command:
    """Declare a flag for each option of a query."""
    for name, (kind, option) in reversed(OPTIONS.items()):
        flag = f"--{name}/--no-{name}" if kind == bool | None else f"--{name}"
        click.option(flag, help=option.meaning, **_flag(kind, option))(command)
    return command


def _flag(kind: Any, option: Option) -> dict[str, Any]:
    default = {"default": option.default, "show_default": True}
    if kind == bool | None:
        return {"default": None}
    if kind is int and option.bounds:
        return {"type": click.IntRange(*option.bounds), "metavar": "N", **default}
    if option.bounds:
        return {"type": click.FloatRange(*option.bounds), "metavar": "SCORE", **default}
    if get_origin(kind) is Literal:
        return {"type": click.Choice(get_args(kind)), **default}
    if get_origin(kind) is Sequence:
        (item,) = get_args(kind)
        return {"type": click.Choice(get_args(item)), "multiple": True}
    return {"type": options.JSON_OBJECT}


@click.command()
@click.argument("collection")
@click.argument("text", required=False, type=options.TEXT)
@click.option(
    "--file",
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
    help="Search for this file's text. - is standard input.",
)
@click.option("--id", type=options.TEXT, help="Search for a stored document.")
@click.option("--tokens", is_flag=True, help="The text is tokens with spaces between.")
@_search_options
@options.targeted
@options.reading_files
@options.as_json
def search(
    collection: str,
    text: str | None,
    file: str | None,
    id: str | None,
    tokens: bool,
    target: Target,
    reading: Options,
    as_json: bool,
    **query: Any,
) -> None:
    """Find the documents most like a text.

    In place of COLLECTION, give a file or folder, with a slash as in ./notes.csv, to search it
    exactly and store nothing.
    """
    if (text, file, id).count(None) != 2:
        raise click.UsageError("give exactly one of TEXT, --file and --id")
    if file is not None or text == "-":
        text = _text_of(file or "-", reading)
    if tokens and text is not None:
        query["tokens"] = text.split()
    else:
        query["text"] = text
    query["id"] = id
    if not as_json:
        query["include"] = ["text", "tokens", "passage"]

    is_path = collection.startswith(".") or Path(collection).name != collection
    if is_path:
        result = _search_files(collection, reading, query)
    else:
        result = _search_collection(collection, target, query)

    if as_json:
        output.show_json(result)
    elif result.hits:
        _show_hits(result.hits)
    elif result.method == "buckets" and query["exact"] is False:
        output.say("No hits in the LSH tables. Leave out --no-exact to find distant matches too.")
    elif text and not tokens and "".join(text.split()).isdigit():
        output.say("No hits. If the numbers are a set of tokens and not a text, add --tokens.")
    else:
        output.say("No hits.")
    output.say(*result.warnings)


def _search_collection(collection: str, target: Target, query: dict[str, Any]) -> Result:
    try:
        with target.open() as db:
            return db.search(collection, **query)
    except NotFoundError as error:
        if Path(collection).exists():
            error.add_note(f"To search the files themselves, write ./{collection}")
        raise


def _search_files(path: str, reading: Options, query: dict[str, Any]) -> Result:
    from nearsift.index.formats.inputs import Inputs
    from nearsift.jobs.searching import search_files

    Path(path).stat()  # A missing file is reported before any compiling.
    output.compile_kernels()
    inputs = Inputs([path], reading, output.progress())
    result = search_files(inputs, **query)
    output.say(*inputs.remarks())
    return result


def _text_of(path: str, reading: Options) -> str:
    from nearsift.index.formats.inputs import Inputs

    return Inputs([path], Options("text", encoding=reading.encoding)).whole_text()


def _show_hits(hits: Sequence[Hit]) -> None:
    taken = len("0.0000    ") + max(len(hit.id) for hit in hits) + 4
    width = max(_LEAST_WIDTH, shutil.get_terminal_size((100, 24)).columns - taken)
    rows = [[f"{hit.score:.4f}", hit.id, _excerpt(hit, width)] for hit in hits]
    output.show_table(["score", "id", "text"], rows, left=(1, 2))


def _excerpt(hit: Hit, width: int) -> str:
    """The whole text if it fits. Otherwise it starts where the shared passage does."""
    text = " ".join(map(str, (hit.tokens or [])[:width])) if hit.text is None else hit.text
    shown = _one_line(text, width)
    if len(shown) > width and hit.passage is not None and hit.passage.start > 0:
        shown = "..." + _one_line(text[hit.passage.start :], width)
    return shown if len(shown) <= width else shown[: width - 3] + "..."


def _one_line(text: str, width: int) -> str:
    """Join the first words with single spaces. They overfill the width, if there are enough."""
    return " ".join(text.split(maxsplit=width)[:width])[: width + 1]
