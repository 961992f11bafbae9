"""nearsift search."""

import io
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
import msgspec

from nearsift import Database
from nearsift.cli import options, output, text_options
from nearsift.cli.target import Target
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import InvalidRequestError, NotFoundError
from nearsift.index.model.progress import unwatched
from nearsift.index.model.queries import OPTIONS, Option
from nearsift.index.model.replies import Hit
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted

_LEAST_WIDTH = 30
_MOST_WARNINGS = 3
_CHARACTERS_EXAMINED = 2**16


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
@click.option("--queries", type=options.SOURCE, help="Search for each record of this file.")
@click.option("--tokens", is_flag=True, help="The text is tokens with spaces between.")
@_search_options
@text_options.analyzing
@options.targeted
@options.reading_files
@options.as_json
def search(
    collection: str,
    text: str | None,
    file: str | None,
    id: str | None,
    queries: str | None,
    tokens: bool,
    analyzer: Analyzer | None,
    target: Target,
    reading: Options,
    as_json: bool,
    **query: Any,
) -> None:
    """Find the documents most like a text.

    In place of COLLECTION, give a file or folder, with a slash as in ./notes.csv, to search it
    exactly and store nothing.
    """
    if (text, file, id, queries).count(None) != 3:
        raise click.UsageError("give exactly one of TEXT, --file, --id and --queries")
    if file is not None or text == "-":
        text = _text_of(file or "-", reading)
    if not as_json:
        query["include"] = ["text", "tokens", "passage"]
    if options.is_path(collection):
        query["exact"] = True
        opened = _opened_files(collection, reading, analyzer)
    else:
        opened = _opened_collection(collection, target, analyzer)

    with opened as (db, name):
        if queries is not None:
            _search_each(db, name, queries, reading, tokens, as_json, query)
            return
        if tokens and text is not None:
            result = db.search(name, tokens=text.split(), **query)
        else:
            result = db.search(name, text, id=id, **query)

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


@contextmanager
def _opened_collection(
    collection: str, target: Target, analyzer: Analyzer | None
) -> Iterator[tuple[Database, str]]:
    try:
        with target.open() as db:
            if analyzer is not None:
                text_options.check_agree(analyzer, db.describe(collection))
            yield db, collection
    except NotFoundError as error:
        if Path(collection).exists():
            error.add_note(f"To search the files themselves, write ./{collection}")
        raise


@contextmanager
def _opened_files(
    path: str, reading: Options, analyzer: Analyzer | None
) -> Iterator[tuple[Database, str]]:
    from nearsift.index.formats.inputs import Inputs
    from nearsift.jobs.searching import FILES, indexed_for_now

    Path(path).stat()  # A missing file is reported before any compiling.
    output.compile_kernels()
    inputs = Inputs([path], reading, output.progress())
    with indexed_for_now(inputs, analyzer or Analyzer()) as db:
        output.say(*inputs.remarks.sentences())
        output.suggest_stripping(inputs.remarks, analyzer)
        yield db, FILES


def _search_each(
    db: Database,
    collection: str,
    path: str,
    reading: Options,
    as_tokens: bool,
    as_json: bool,
    query: dict[str, Any],
) -> None:
    from nearsift.index.formats.inputs import Inputs
    from nearsift.jobs.searching import search_each

    # A progress bar would be mixed up with results on the same terminal.
    progress = unwatched if sys.stdout.isatty() else output.progress()
    inputs = Inputs([path], replace(reading, fields="compared"), progress)
    asked = 0
    missed = 0
    warnings: Counter[str] = Counter()
    for name, result in search_each(db, collection, inputs, as_tokens, **query):
        asked += 1
        missed += not result.hits
        warnings.update(result.warnings)
        if as_json:
            output.show_json({"query": name, **msgspec.to_builtins(result)})
        else:
            output.show(name if result.hits else f"{name}  (no hits)")
            output.show(*("  " + "  ".join(row) for row in _rows(result.hits)))
    output.say(*inputs.remarks.sentences())
    output.say(f"Searched for {counted(asked, 'record')}, of which {missed:,} had no hits.")
    for warning, count in warnings.most_common(_MOST_WARNINGS):
        output.say(f"For {counted(count, 'record')}: {warning}")


def _text_of(path: str, reading: Options) -> str:
    from nearsift.index.formats.detection import by_name
    from nearsift.index.formats.inputs import Inputs

    holds_records = by_name(path) not in (None, "text")
    hint = f"To search for each of its records, use --queries {path}"
    inputs = Inputs([path], Options("text", encoding=reading.encoding))
    try:
        text = inputs.whole_text()
    except InvalidRequestError as error:
        if holds_records:
            error.add_note(hint)
        raise
    output.say(*inputs.remarks.details())
    if holds_records or _starts_like_records(text):
        output.say(f"The whole file is one query. {hint}")
    return text


def _starts_like_records(text: str) -> bool:
    from nearsift.index.formats.detection import by_content
    from nearsift.index.formats.source import Source

    start = Source(io.BytesIO(text[:_CHARACTERS_EXAMINED].encode()), Options())
    return by_content(start) in ("csv", "json")


def _show_hits(hits: Sequence[Hit]) -> None:
    output.show_table(["score", "id", "text"], _rows(hits), left=(1, 2))


def _rows(hits: Sequence[Hit]) -> list[list[str]]:
    taken = len("0.0000    ") + max((len(hit.id) for hit in hits), default=0) + 4
    width = max(_LEAST_WIDTH, shutil.get_terminal_size((100, 24)).columns - taken)
    return [[f"{hit.score:.4f}", hit.id, _excerpt(hit, width)] for hit in hits]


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
