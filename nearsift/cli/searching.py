"""search."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import click

from nearsift import Database
from nearsift.cli import options, output
from nearsift.cli.documents import load
from nearsift.cli.inputs import Inputs
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import NotFoundError, refusal
from nearsift.index.model.queries import DEFAULT_LIMIT, LARGEST_LIMIT, Includable, Measure
from nearsift.index.model.replies import Hit

_LEAST_WIDTH = 30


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
@click.option(
    "--limit",
    type=click.IntRange(1, LARGEST_LIMIT),
    metavar="N",
    default=DEFAULT_LIMIT,
    show_default=True,
    help="The most hits.",
)
@click.option("--threshold", type=click.FloatRange(0, 1), metavar="SCORE", help="The lowest score.")
@options.exact
@click.option(
    "--measure",
    type=click.Choice(get_args(Measure)),
    default="jaccard",
    show_default=True,
    help="Containment finds a passage inside longer documents.",
)
@click.option(
    "--filter", type=options.JSON_OBJECT, help="""On metadata, such as '{"lang": "en"}'."""
)
@click.option(
    "--include",
    type=click.Choice(get_args(Includable)),
    multiple=True,
    help="Add a field to each hit in JSON.",
)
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
        text = None
    if not as_json:
        query["include"] = ["text", "tokens"]
    is_path = collection.startswith(".") or Path(collection).name != collection
    query["exact"] |= is_path or query["measure"] == "containment"
    try:
        with _scratch(collection, reading) if is_path else target.open() as db:
            result = db.search("files" if is_path else collection, text, id=id, **query)
    except NotFoundError as error:
        if not is_path and Path(collection).exists():
            error.add_note(f"To search the files themselves, write ./{collection}")
        raise
    if as_json:
        output.show_json(result)
    elif result.hits:
        taken = len("0.0000    ") + max(len(hit.id) for hit in result.hits) + 4
        width = max(_LEAST_WIDTH, shutil.get_terminal_size((100, 24)).columns - taken)
        rows = [[f"{hit.score:.4f}", hit.id, _excerpt(hit, width)] for hit in result.hits]
        output.show_table(["score", "id", "text"], rows, left=(1, 2))
    else:
        output.say(
            "No hits."
            + (
                ""
                if query["exact"]
                else " --exact finds distant matches, and --measure containment passages."
            )
        )


def _text_of(path: str, reading: Options) -> str:
    ((place, record),) = Inputs([path], Options("text", encoding=reading.encoding))
    if not isinstance(record, Document):
        raise refusal([place.detail(record.message)])
    return record.text or ""


@contextmanager
def _scratch(path: str, reading: Options) -> Iterator[Database]:
    Path(path).stat()
    inputs = Inputs([path], reading)
    with tempfile.TemporaryDirectory() as folder, Target(Path(folder)).open(creating=True) as db:
        # An exact search uses no table.
        load(db, "files", inputs, {"hashes_per_table": 1, "tables": 1}, skip=False)
        output.say(*inputs.remarks())
        yield db


def _excerpt(hit: Hit, width: int) -> str:
    text = " ".join(map(str, (hit.tokens or [])[:width])) if hit.text is None else hit.text
    text = " ".join(text[: 20 * width].split())
    return text if len(text) <= width else text[: width - 3] + "..."
