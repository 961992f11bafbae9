"""Guessing a file's format when none is given: by its name, or else by how it starts."""

import re
from collections.abc import Callable
from pathlib import PurePath

from nearsift.index.formats.compression import without_suffix
from nearsift.index.formats.header import find_header, likeliest_header
from nearsift.index.formats.options import Format
from nearsift.index.formats.problems import fatal
from nearsift.index.formats.source import Source

Guess = Callable[[Source], Format]

PARQUET_MAGIC = b"PAR1"

_EXTENSIONS: dict[Format, tuple[str, ...]] = {
    "json": (".json", ".jsonl", ".ndjson"),
    "csv": (".csv",),
    "tsv": (".tsv", ".tab"),
    "libsvm": (".svm", ".libsvm", ".svmlight"),
    "parquet": (".parquet", ".pq"),
    "text": (".md", ".markdown", ".rst", ".tex", ".html", ".htm", ".eml"),
}
_SAMPLE_LINES = 100
_JSON = re.compile(rb'\s*+(\{\s*+"|\[\s*+(\{|"|\]\s*+$))')
_LIBSVM = re.compile(r"(\s*+[^\s:]++)?(\s*+(\d++|qid):[-+.\deE]++)*+\s*+(#.*+\s*+)?")
_INTEGERS = re.compile(r"[\d\s]++")
# A line of column names. Prose does not match: it has spaces after commas, and longer phrases.
_COLUMN_NAMES = re.compile(r'[,;\t|]?("?\w[\w .()-]{0,30}+"?[,;\t|])++"?\w[\w ()-]{0,30}+"?\s*+')


def by_name(name: str) -> Format | None:
    suffix = PurePath(without_suffix(name).lower()).suffix
    return next((each for each, known in _EXTENSIONS.items() if suffix in known), None)


def by_content(source: Source) -> Format:
    if _is_parquet(source):
        return "parquet"
    if _JSON.match(source.first_chunk):
        return "json"
    options = source.options
    lines = [line for line in source.sample[:_SAMPLE_LINES] if line.strip()]
    if options.names_fields or options.delimiter or _is_table(source, lines):
        return "csv"
    if lines and all(map(_INTEGERS.fullmatch, lines)):
        return "tokens"
    if all(map(_LIBSVM.fullmatch, lines)) and any(re.search(r"\s\d+:", each) for each in lines):
        return "libsvm"
    return "lines"


def json_or_parquet(source: Source) -> Format:
    return "parquet" if _is_parquet(source) else "json"


def plain_lines(source: Source) -> Format:
    """Take a text/plain body as lines, but refuse it if it looks like JSON, CSV or Parquet.

    Browsers label any string text/plain, and indexing JSON or CSV as prose would help nobody.
    """
    guessed = by_content(source)
    if guessed in ("json", "csv", "parquet"):
        option = source.options.format_option
        raise fatal(
            1,
            f"the body is labelled text/plain but looks like {guessed.upper()}: "
            f"add {option('format', guessed)} or {option('format', 'lines')}",
        )
    return "lines"


def _is_parquet(source: Source) -> bool:
    return source.first_raw_chunk.startswith(PARQUET_MAGIC) and b"\0" in source.first_raw_chunk


def _is_table(source: Source, lines: list[str]) -> bool:
    if header := find_header(source.sample, source.options):
        is_first = not "".join(source.sample[: header.start - 1]).strip()
        return header.has_id or is_first or header.delimiter == "\t"
    likely = likeliest_header(source.sample, source.options)
    if likely is None or len(lines) < 2 or len(likely.names) < 2:
        return False
    has_enough_cells = all(
        line.count(likely.delimiter) >= len(likely.names) - 1 for line in lines[:2]
    )
    return has_enough_cells and (likely.has_id or bool(_COLUMN_NAMES.fullmatch(lines[0])))
