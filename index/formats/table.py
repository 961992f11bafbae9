"""Turning the rows of a table into records. Delimited files and spreadsheets share these rules."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import msgspec

from nearsift.index.formats.fields import Fields, MissingFieldError, normalize_name
from nearsift.index.formats.header import Header
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, fatal
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidDocumentError, quote

#: This bounds the memory of one row: each cell takes sixty bytes, however short it is.
_MOST_COLUMNS = 2**14
#: A spreadsheet saves a long number in this form, as in 1.23E+15, and so loses digits.
_ROUNDED_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d\d+")
#: People write ="007" to make a spreadsheet keep a number as text.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
#: A row with such an id and no text holds a spreadsheet's sums, and is skipped.
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


class Table:
    """The columns that a header names, and the part that each plays in a document."""

    def __init__(self, header: Header, options: Options) -> None:
        self._header = header
        self._options = options
        self._fields = Fields(options, tabular=True)
        try:
            self.names = _unique_names(header.names, options)
            self._check_text_columns()
            self.layout = self._fields.layout(tuple(self.names))
        except InvalidDocumentError as error:
            raise fatal(header.start, error.message, type(error)) from None

    def filled(self, cells: list[str]) -> list[str | None] | None:
        """Return a row with None in its blank cells, or None if the row is to be skipped."""
        filled = [cell if cell and not cell.isspace() else None for cell in cells]
        # Files joined end to end repeat their header.
        if not any(filled) or (len(self.names) > 1 and cells == self._header.names):
            return None
        return filled + [None] * (len(self.names) - len(filled))

    def document(self, filled: Sequence[str | None]) -> Document | None:
        """Return a row's document, or None for a row of totals.

        The id and the tokens are parsed. Other cells stay strings, so that 007 stays 007.
        """
        layout = self.layout
        record: dict[str, Any] = dict(zip(self.names, filled, strict=False))
        if layout.id is not None and record.get(layout.id):
            record[layout.id] = self._parse_id(record[layout.id])
        if layout.tokens is not None:
            cell = record[layout.tokens] or ""
            # An export has both columns if some documents are texts and some are tokens.
            if not layout.texts or (cell.startswith("[") and record[layout.texts[0]] is None):
                record[layout.tokens] = _parse_tokens(cell)
        document = self._fields.document(record)
        if document.text or document.tokens or not _TOTAL.fullmatch(str(document.id)):
            return document
        return None

    def _check_text_columns(self) -> None:
        """Refuse a path in place of a column's name, since a cell has no fields inside it."""
        if self._options.fields == "unchosen":
            return
        known = set(map(normalize_name, self.names))
        for wanted in self._options.text_field:
            if normalize_name(wanted) not in known:
                message = self._fields.missing_message(wanted, self.names, "text_field")
                raise MissingFieldError(message)

    def _parse_id(self, cell: str) -> str:
        given = cell.strip()
        if self._options.fields == "stored" and _ROUNDED_NUMBER.fullmatch(given):
            raise rounded_id(given)
        formula = _TEXT_FORMULA.fullmatch(given)
        return formula[1] if formula else given


def rounded_id(given: str) -> InvalidDocumentError:
    return InvalidDocumentError(
        f"a spreadsheet seems to have rounded the id {quote(given)}: "
        "format the column as text and save it again"
    )


def missing_text_message(header: Header | None, options: Options) -> str:
    """Return the message for a table with no text column, whose likeliest header is `header`."""
    wanted = options.text_field[0] if options.text_field else "text"
    names = header.names if header else []
    return Fields(options, tabular=True).missing_message(wanted, names, "text_field")


def _unique_names(names: Sequence[str], options: Options) -> list[str]:
    """Name blank and repeated columns by their number. The id and text must not be repeated."""
    if len(names) > _MOST_COLUMNS:
        raise InvalidDocumentError(f"the table has more than {_MOST_COLUMNS} columns")
    used: set[str] = set()
    if options.fields != "unchosen":
        used.update(map(normalize_name, options.text_field or ["text"]))
    if options.fields == "stored":
        used.add(normalize_name(options.id_field or "id"))
    counts = Counter(names)
    for name, count in counts.items():
        if count > 1 and normalize_name(name) in used:
            raise InvalidDocumentError(
                f"{count} columns are named {quote(name)}: rename all but one"
            )
    unique = []
    for number, name in enumerate(names, 1):
        if not name:
            unique.append(f"column {number}")
        elif counts[name] > 1:
            unique.append(f"{name} (column {number})")
        else:
            unique.append(name)
    return unique


def _parse_tokens(cell: str) -> object:
    cell = cell.strip()
    check_nesting(cell.encode(), InvalidDocumentError)
    try:
        return msgspec.json.decode(cell) if cell[:1] == "[" else cell.split()
    except JSON_ERRORS:
        raise InvalidDocumentError(
            "the tokens should be a JSON array, or have only spaces between them"
        ) from None
