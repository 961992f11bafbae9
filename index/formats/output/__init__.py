"""Writing records in the format that a file's name asks for, and saying what that format loses."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

import msgspec

from nearsift.index.formats import parquet, spreadsheets
from nearsift.index.formats.compression import without_suffix
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import SPREADSHEETS, Format
from nearsift.index.formats.output import flat
from nearsift.index.formats.writing import write_lines
from nearsift.index.model.errors import InvalidRequestError

#: Field names, with values that JSON can hold.
Row = Mapping[str, Any]

_OTHER_PACKINGS = (".7z", ".br", ".lz4", ".rar", ".tar", ".tgz", ".zip")


def format_of(name: str) -> Format | None:
    """Return the format that a name asks for. One such as out.txt or - asks for none."""
    named = by_name(name)
    return None if named == "text" else named


def is_array_name(name: str) -> bool:
    return without_suffix(name).lower().endswith(".json")


def check_writable(name: str) -> None:
    """Call this before the work, so that a wrong name does not waste it."""
    if without_suffix(name).lower().endswith(_OTHER_PACKINGS):
        raise InvalidRequestError(
            f"{name}: that kind of file cannot be written: compress with .gz, .zst, .xz or .bz2"
        )
    named = format_of(name)
    if named == "parquet":
        parquet.require_pyarrow()
    elif named not in (None, "json", "csv", "tsv", "xlsx", "ods"):
        raise InvalidRequestError(
            f"{name}: {named} cannot be written: end the name in .jsonl, .csv, .parquet or .xlsx"
        )


def write_rows(
    rows: Iterable[Row], name: str, file: IO[bytes], columns: Sequence[str] = ()
) -> list[str]:
    """Write rows in the format that `name` asks for, or else as NDJSON. Return what was lost.

    `columns` come first, and are written even if there are no rows.
    """
    check_writable(name)
    named = format_of(name)
    if named is None or named == "json":
        write_lines(rows, file)
        return []
    # A table's columns come before its rows, so the rows wait on disk until all are known.
    with tempfile.TemporaryFile() as spool:
        names = dict.fromkeys(columns)
        encode = msgspec.json.Encoder().encode
        for row in rows:
            names.update(row)
            spool.write(encode(row) + b"\n")

        def reread() -> Iterable[Row]:
            spool.seek(0)
            return map(msgspec.json.decode, spool)

        if named == "parquet":
            from nearsift.index.formats.output import typed

            return typed.write_parquet(list(names), reread, file)
        if named in SPREADSHEETS:
            cells = flat.Cells(list(names), reread())
            spreadsheets.write(names, cells, file, named)
            return cells.remarks()
        return flat.write_delimited(list(names), reread(), file, "\t" if named == "tsv" else ",")
