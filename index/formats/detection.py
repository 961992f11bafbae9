"""Guessing a file's format when none is given: by its name, or else by how it starts."""

import re
from collections.abc import Callable
from pathlib import PurePath

from nearsift.index.formats.compression import without_suffix
from nearsift.index.formats.header import find_header, likeliest_header
from nearsift.index.formats.options import SPREADSHEETS, Format
from nearsift.index.formats.problems import fatal
from nearsift.index.formats.source import Source

Guess = Callable[[Source], Format]

PARQUET_MAGIC = b"PAR1"
_ZIP_MAGIC = b"PK\x03\x04"
#: That of a compound file, the container of xls and doc, and of an xlsx with a password.
_COMPOUND_MAGIC = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
OFFICE_SIGNATURES = (_ZIP_MAGIC, _COMPOUND_MAGIC)

_EXTENSIONS: dict[Format, tuple[str, ...]] = {
    "json": (".json", ".jsonl", ".ndjson"),
    "csv": (".csv",),
    "tsv": (".tsv", ".tab"),
    "libsvm": (".svm", ".libsvm", ".svmlight"),
    "parquet": (".parquet", ".pq"),
    "xlsx": (".xlsx", ".xlsm"),
    "xls": (".xls",),
    "ods": (".ods",),
    "text": (".md", ".markdown", ".rst", ".tex", ".html", ".htm", ".eml"),
}
#: The first member of a zip archive that shows which program it is for.
_OFFICE_MEMBER = re.compile(
    rb"PK\x03\x04.{26}(?:(?P<xlsx>xl[/\\])|(?P<ods>mimetype.{0,99}opendocument\.spreadsheet)"
    rb"|word/|ppt/|mimetype)",
    re.DOTALL,
)
#: The record that starts a workbook in a compound file.
_XLS_START = re.compile(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00")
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
    if binary := _binary_format(source):
        return binary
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


def json_or_binary(source: Source) -> Format:
    return _binary_format(source) or "json"


def corrected(named: Format, source: Source) -> Format:
    """Tell a workbook from a table in text by the content, since each goes by the other's name.

    Many programs export TSV as .xls, and browsers on Windows give CSV the media type of xls.
    """
    if named not in ("csv", "tsv", *SPREADSHEETS):
        return named
    if source.first_raw_chunk.startswith(OFFICE_SIGNATURES):
        return _spreadsheet_format(source.first_raw_chunk) or named
    if named in SPREADSHEETS and not source.first_chunk.lstrip().startswith(b"<"):
        return "csv" if by_content(source) == "csv" else named
    return named


def plain_lines(source: Source) -> Format:
    """Take a text/plain body as lines, but refuse it if it looks like JSON or a table.

    Browsers label any string text/plain, and indexing JSON or CSV as prose would help nobody.
    """
    guessed = by_content(source)
    if guessed in ("json", "csv", "parquet", *SPREADSHEETS):
        option = source.options.format_option
        raise fatal(
            1,
            f"the body is labelled text/plain but looks like {guessed.upper()}: "
            f"add {option('format', guessed)} or {option('format', 'lines')}",
        )
    return "lines"


def _binary_format(source: Source) -> Format | None:
    start = source.first_raw_chunk
    if start.startswith(PARQUET_MAGIC) and b"\0" in start:
        return "parquet"
    return _spreadsheet_format(start)


def _spreadsheet_format(start: bytes) -> Format | None:
    if start.startswith(_ZIP_MAGIC) and (member := _OFFICE_MEMBER.search(start)):
        return "xlsx" if member["xlsx"] else "ods" if member["ods"] else None
    if not start.startswith(_COMPOUND_MAGIC):
        return None
    # A document or a presentation may have a workbook embedded in it.
    if any(name.encode("utf-16-le") in start for name in ("WordDocument", "PowerPoint Document")):
        return None
    return "xls" if _XLS_START.search(start) else None


def _is_table(source: Source, lines: list[str]) -> bool:
    if header := find_header(source.sample, source.options):
        is_first = not "".join(source.sample[: header.start - 1]).strip()
        return header.has_id or is_first or header.delimiter == "\t"
    likely = likeliest_header(source.sample, source.options)
    if likely is None or len(lines) < 2 or len(likely.names) < 2:
        return False
    has_even_tabs = all(line.count("\t") == len(likely.names) - 1 for line in lines)
    if has_even_tabs and source.options.fields == "unchosen":
        # The user sees a preview, and can overrule this bolder guess.
        return True
    has_enough_cells = all(
        line.count(likely.delimiter) >= len(likely.names) - 1 for line in lines[:2]
    )
    return has_enough_cells and (likely.has_id or bool(_COLUMN_NAMES.fullmatch(lines[0])))
