"""Turning a record with any fields into a document.

One field is the id, some are the text or the tokens, and the rest become metadata.
"""

import functools
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidDocumentError, quote, shorten

#: The id of a document whose record has none. Compare with `is`: a real id could be equal to it.
NO_ID = "\0 no id"

_MOST_LISTED = 12


class Layout(NamedTuple):
    """The names of a record's fields, by the part that each plays in the document."""

    id: str | None
    texts: tuple[str, ...]
    tokens: str | None
    others: tuple[str, ...]


class Fields:
    def __init__(self, options: Options, tabular: bool) -> None:
        """In a `tabular` file every record has every field, and an empty one is None."""
        self._options = options
        self._tabular = tabular
        self._unseen = dict.fromkeys(options.text_field)
        self.layout = functools.lru_cache(256)(self._layout)

    def check_all_seen(self) -> None:
        """Refuse a text field that no record had, since its name is probably misspelt."""
        for name in self._unseen:
            raise InvalidDocumentError(f"no record has the field {quote(name)}")

    def document(self, record: Mapping[str, Any]) -> Document:
        layout = self.layout(tuple(record))
        texts = [record[name] for name in layout.texts if record[name] is not None]
        others = {name: record[name] for name in layout.others}
        text: object = None
        tokens = None if layout.tokens is None else record[layout.tokens]
        if layout.tokens and layout.texts and not isinstance(tokens, list | None):
            others[layout.tokens] = tokens  # Next to a text, this is most likely a count.
            tokens = None
        if self._options.text_field and len(texts) == 1 and isinstance(texts[0], list):
            tokens = texts[0]
        elif self._options.text_field:
            text = "\n".join(map(_as_text, texts))
        elif texts or (self._tabular and tokens is None):
            text = texts[0] if texts else ""
        fields = {"text": text, "tokens": tokens, "metadata": self._metadata(others)}
        try:
            if layout.id is None:
                return msgspec.convert({"id": NO_ID, **fields}, Document)
            given = record[layout.id]
            return msgspec.convert({"id": "" if given is None else given, **fields}, Document)
        except msgspec.ValidationError as error:
            raise InvalidDocumentError(shorten(str(error), 200)) from None

    def _metadata(self, others: dict[str, Any]) -> object:
        if self._tabular:
            others = {name: value for name, value in others.items() if value is not None}
            if not isinstance(others.get("metadata", {}), dict):
                return others
        nested = others.pop("metadata", None)
        if not others or not isinstance(nested, dict | None):
            return nested
        for name in others.keys() & (nested or {}).keys():
            raise InvalidDocumentError(f'{quote(name)} is both a field and a key of "metadata"')
        return others | (nested or {})

    def _layout(self, names: tuple[str, ...]) -> Layout:
        options = self._options
        id_name = _find("id" if options.id_field is None else options.id_field, names)
        if id_name is None and options.id_field is not None:
            raise InvalidDocumentError(self.missing_message(options.id_field, names, "id_field"))
        texts = {each: _find(each, names) for each in options.text_field or ["text"]}
        tokens = None if options.text_field else _find("tokens", names)
        absent = [each for each, found in texts.items() if found is None]
        if absent and tokens is None and (self._tabular or len(absent) == len(texts)):
            raise InvalidDocumentError(self.missing_message(absent[0], names, "text_field"))
        for each in texts.keys() - absent:
            self._unseen.pop(each, None)
        found = tuple(each for each in texts.values() if each is not None)
        others = tuple(name for name in names if name not in (id_name, tokens, *found))
        return Layout(id_name, found, tokens, others)

    def missing_message(self, wanted: str, names: Sequence[str], option: str) -> str:
        listed = ", ".join(quote(shorten(name, 20)) for name in names[:_MOST_LISTED]) or "none"
        more = ", ..." if len(names) > _MOST_LISTED else ""
        choose = self._options.format_option(option, "NAME")
        return (
            f"there is no field {quote(wanted)}: choose one with {choose} (it has {listed}{more})"
        )


def normalize_name(name: str) -> str:
    """Return a field's name without differences of case, Unicode form or surrounding space."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _find(wanted: str, names: Iterable[str]) -> str | None:
    """Return the name that matches `wanted` exactly, or else the only one that does loosely."""
    found = [name for name in names if normalize_name(name) == normalize_name(wanted)]
    if wanted in found:
        return wanted
    if len(found) > 1:
        raise InvalidDocumentError(
            f"{quote(wanted)} may be the field {quote(found[0])} or {quote(found[1])}: "
            "name one exactly"
        )
    return found[0] if found else None


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        raise InvalidDocumentError("a text field holds an array or an object, not text")
    return str(value)
