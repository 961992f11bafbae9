"""The columns that a preview offers, and which of them are likely to be the id and the text."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import msgspec

from nearsift.index.formats import chat
from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.paths import Path, text_paths
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidDocumentError, shorten

ROWS_SHOWN = 5
LONGEST_CELL = 300

_MOST_COLUMNS = 200
#: Paths and prose are looked for in this many records.
_RECORDS_SEARCHED = 50
_CHAT_PATH = re.compile(rf"({'|'.join(chat.FIELDS)})\[\]($|\.({'|'.join(chat.CONTENT_KEYS)})\b)")
_ID_NAME = re.compile(r"_id|[gu]?uid|sku|(doc|document|record)[ _-]?id")
#: Such a name is taken for the id only in the first column. Elsewhere it is likely a foreign key.
_FIRST_ID_NAME = re.compile(r".*([ _-](?i:id)|[a-z]I[dD])|(?i:key|ref|no\.?|nr\.?|number)")


class Choice(msgspec.Struct, frozen=True):
    id: str | None = None
    texts: tuple[str, ...] = ()


class Column(msgspec.Struct):
    #: The name of a field, or a path into nested fields.
    name: str
    cells: list[str]
    can_be_id: bool


class Table:
    """The first records of a file, as columns. A nested field gives a column for each path."""

    def __init__(self, records: Sequence[Mapping[str, Any]]) -> None:
        self._values = dict(islice(_columns(records), _MOST_COLUMNS))

    def columns(self) -> list[Column]:
        return [
            Column(
                name,
                [shorten(_as_cell(value), LONGEST_CELL) for value in values[:ROWS_SHOWN]],
                can_be_id=any(type(value) in (str, int) for value in values),
            )
            for name, values in self._values.items()
        ]

    def automatic_choice(self, has_text: bool) -> Choice:
        """Return the columns that a reader takes when none is named, if it then finds a text."""
        chats = sorted(filter(_CHAT_PATH.match, self._values), key=len)
        text = self._named("text") or self._named("tokens") or next(iter(chats), None)
        return Choice(self._named("id"), (text,) if has_text and text else ())

    def suggested_choice(self, automatic: Choice) -> Choice:
        id_name = automatic.id or self._likely_id()
        text = self._wordiest(besides=id_name) or id_name
        return Choice(id_name, automatic.texts or ((text,) if text else ()))

    def _named(self, wanted: str) -> str | None:
        if wanted in self._values:
            return wanted
        return next((name for name in self._values if normalize_name(name) == wanted), None)

    def _likely_id(self) -> str | None:
        """A wrong id would make records replace each other, so both name and values must fit."""
        for position, (name, values) in enumerate(self._values.items()):
            has_name = _ID_NAME.fullmatch(normalize_name(name)) or (
                position == 0 and _FIRST_ID_NAME.fullmatch(name)
            )
            are_filled = all(type(value) in (str, int) and value != "" for value in values)
            if has_name and are_filled and len(set(map(str, values))) == len(values):
                return name
        return None

    def _wordiest(self, besides: str | None) -> str | None:
        names = [name for name in self._values if name != besides]
        return max(names, key=self._weigh_prose, default=None)

    def _weigh_prose(self, name: str) -> tuple[int, bool]:
        """Count the letters of the column's distinct texts.

        A list of strings is two columns: `tags` as tokens, and `tags[]` as text. The second figure
        breaks their tie.
        """
        pieces = chat.pieces(self._values[name][:_RECORDS_SEARCHED])
        texts = {piece[:LONGEST_CELL] for piece in pieces if isinstance(piece, str)}
        # Links and hashes are long too, but they are ASCII without spaces.
        prose = {text for text in texts if " " in text or not text.isascii()}
        letters = sum(sum(map(str.isalpha, text)) * (10 if text in prose else 1) for text in texts)
        return letters, name.endswith("[]") == bool(prose)


def as_text(document: Document) -> str:
    """Return a document's text, or its tokens with spaces between them."""
    return document.text or " ".join(map(str, document.tokens or ()))


def _is_flat(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and not any(isinstance(each, list | dict) for each in value)
    return not isinstance(value, dict)


def _columns(records: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, list[Any]]]:
    """Yield the name and the values of each column, in the order of the records' fields."""
    for name in dict.fromkeys(name for record in records for name in record):
        values = [record.get(name) for record in records]
        nested = [value for value in values if isinstance(value, list | dict)]
        if not nested or any(value is not None and _is_flat(value) for value in values):
            yield name, values
        spellings = (each for value in nested[:_RECORDS_SEARCHED] for each in _paths(name, value))
        for spelling in dict.fromkeys(spellings):
            if path := Path.parse(spelling, may_build=False):
                yield spelling, [_find(path, record) for record in records]


def _paths(name: str, value: object) -> list[str]:
    """Return the paths to the field's texts, and to its integers, since one may be the id."""
    try:
        return text_paths({name: json.loads(msgspec.json.encode(value), parse_int=str)})
    except RecursionError:
        return []


def _find(path: Path, record: Mapping[str, Any]) -> object:
    try:
        return path.find(record)
    except (KeyError, InvalidDocumentError, RecursionError):
        return None


def _as_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, list):
        return " · ".join(map(_as_cell, chat.pieces(value)[:LONGEST_CELL]))
    if isinstance(value, dict):
        return "{...}"
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
