"""How to read a file, and how to tell its owner which option to set."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from nearsift.index.model.errors import InvalidRequestError, quote
from nearsift.index.model.limits import Limits

Format = Literal[
    "json", "csv", "tsv", "lines", "tokens", "libsvm", "parquet", "xlsx", "xls", "ods", "text"
]
SPREADSHEETS = ("xlsx", "xls", "ods")
Quoting = Literal["double", "none"]
#: What becomes of a record's fields:
#:
#: - stored: those that are not the id or the content are metadata, and must be fit to store.
#: - compared: only the content can make a record bad. Any id will do, and so will none.
#: - whole: the same, but the document's metadata is the whole record, with every field.
#: - unchosen: the same again, but no field is the id or the content. This is for a preview.
FieldUse = Literal["stored", "compared", "whole", "unchosen"]

# Python knows these as text encodings, but no file is saved in them.
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}


@dataclass(frozen=True)
class Options:
    format: Format | None = None
    id_field: str | None = None
    text_field: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    quoting: Quoting | None = None
    #: Whether the file is an upload. Messages then name query parameters, not command-line flags.
    over_http: bool = False
    #: Whether the options are a function's arguments, which messages then name.
    in_python: bool = False
    #: The limit on a whole upload, after decompression. For a local file it limits each record.
    most_bytes: int = Limits.max_body_bytes
    fields: FieldUse = "stored"
    #: The name of a workbook's sheet, or its number from 1. Other formats ignore it.
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise InvalidRequestError(
                f"unknown encoding {quote(self.encoding)}: "
                f"try {self.format_option('encoding', 'cp1252')}"
            )
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InvalidRequestError(
                f"the delimiter should be one character or 'tab', not {quote(self.separator)}"
            )

    @property
    def separator(self) -> str | None:
        return "\t" if self.delimiter in ("tab", r"\t") else self.delimiter

    @property
    def names_fields(self) -> bool:
        return self.id_field is not None or bool(self.text_field)

    def format_option(self, name: str, value: str) -> str:
        """Return an option as the user would write it: in a URL, in Python or as a flag."""
        if self.in_python:
            return f"{name}={value!r}"
        return f"?{name}={value}" if self.over_http else f"--{name.replace('_', '-')} {value}"


def _is_encoding(name: str) -> bool:
    try:
        "".encode(name)
        return codecs.lookup(name).name not in _NOT_FOR_FILES
    except (LookupError, ValueError):
        return False
