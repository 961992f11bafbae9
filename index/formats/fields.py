"""Turning a record with any fields into a document.

One field is the id, some are the text or the tokens, and the rest become metadata.
"""

import functools
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from nearsift.index.formats import chat, paths
from nearsift.index.formats.options import Options
from nearsift.index.formats.paths import Path
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidDocumentError, quote, shorten
from nearsift.index.model.rewording import reworded

#: The id of a document whose record has none. Compare with `is`: a real id could be equal to it.
NO_ID = "\0 no id"

_KINDS = {list: "an array", dict: "an object", bool: "true or false"}


class MissingFieldError(InvalidDocumentError):
    """A record, or a whole table, lacks the field for its id or its content."""


class Layout(NamedTuple):
    """The names of a record's fields, by the part that each plays in the document.

    The id and the texts may also be paths into those fields.
    """

    id: str | None
    texts: tuple[str, ...]
    tokens: str | None
    others: tuple[str, ...]
    #: The id or text that was asked for and is not there, with the option that names it.
    missing: tuple[str, str] | None = None


class _Found(NamedTuple):
    """A value that was asked for by a name, which is a path unless `path` is None."""

    name: str
    path: Path | None
    value: Any

    @property
    def steps(self) -> Sequence[str]:
        return [self.name] if self.path is None else self.path.names

    @property
    def is_gathered(self) -> bool:
        return self.path is not None and self.path.gathers


class Fields:
    def __init__(self, options: Options, tabular: bool, remarks: list[str] | None = None) -> None:
        """In a `tabular` file every record has every field, and an empty one is None."""
        self._options = options
        self._tabular = tabular
        self._remarks = [] if remarks is None else remarks
        self._unseen = dict.fromkeys(options.text_field)
        self._token_fields: set[str] = set()
        self._needs_id = options.id_field is not None
        self._cached_layout = functools.lru_cache(256)(self._layout)
        self._path = functools.cache(functools.partial(Path.parse, may_build=not options.over_http))

    def layout(self, names: tuple[str, ...], example: Mapping[str, Any] | None = None) -> Layout:
        """If a field is missing, the error suggests paths from `example`, a record."""
        layout = self._cached_layout(names)
        if layout.missing is not None:
            raise self._missing(*layout.missing, names, example)
        return layout

    def check_all_seen(self) -> None:
        """Refuse a text field that no record had, since its name is probably misspelt."""
        for name in self._unseen:
            raise InvalidDocumentError(f"no record has the field {quote(name)}")

    def document(self, record: Mapping[str, Any]) -> Document:
        use = self._options.fields
        if use == "unchosen":
            return Document(NO_ID, "", metadata=dict(record))
        layout = self.layout(tuple(record), record)
        others = {name: record[name] for name in layout.others}
        text, tokens = self._take_content(record, layout, others)
        given = self._take_id(record, layout, others)
        if use == "stored":
            return _checked(given, text, tokens, self._metadata(others))
        if use == "whole":
            return _checked(_any_id(given), text, tokens, dict(record))
        if given is NO_ID:
            # An id is made from the metadata too, and should be the one that `index` would make.
            with suppress(InvalidDocumentError):
                return _checked(given, text, tokens, self._metadata(others))
        return _checked(_any_id(given), text, tokens, None)

    def missing_message(
        self, wanted: str, names: Sequence[str], option: str, text_paths: Sequence[str] = ()
    ) -> str:
        choose = self._options.format_option(option, "NAME")
        known = f"it has {_listed(names, most=12, longest=20)}"
        if text_paths:
            known += f"; {_where_text_is(text_paths)}"
        if "[" in wanted and self._path(wanted) is None:
            return (
                f"{quote(wanted)} is no field, nor a valid path: choose one with {choose} ({known})"
            )
        return f"there is no field {quote(wanted)}: choose one with {choose} ({known})"

    def _take_id(self, record: Mapping[str, Any], layout: Layout, others: dict[str, Any]) -> object:
        """Like `_take_content`, this removes what it takes from `others`."""
        found = None if layout.id is None else self._find(layout.id, record)
        if found is None:
            if self._needs_id:
                raise self._missing(str(self._options.id_field), "id_field", tuple(record), record)
            return NO_ID
        if self._options.fields != "stored":
            self._needs_id = False  # The name is not misspelt, and a job can do without an id.
        if found.path is not None:
            paths.remove(others, found.steps, [found.value])
        return "" if found.value is None else found.value

    def _take_content(
        self, record: Mapping[str, Any], layout: Layout, others: dict[str, Any]
    ) -> tuple[str | None, object]:
        """Return the text and the tokens."""
        tokens = None if layout.tokens is None else record[layout.tokens]
        if layout.tokens and layout.texts and not isinstance(tokens, list | None):
            others[layout.tokens] = tokens  # Next to a text, this is most likely a count.
            tokens = None
        if len(layout.texts) == 1 and isinstance(text := record.get(layout.texts[0]), str):
            return text, tokens  # The usual case.
        present = [found for name in layout.texts if (found := self._find(name, record))]
        if layout.texts and not present:
            raise self._missing(layout.texts[0], "text_field", tuple(record), record)
        filled = [found for found in present if found.value is not None]
        if len(filled) == 1 and self._holds_tokens(filled[0]):
            return None, self._take_tokens(filled[0], others)
        if not filled and tokens is not None:
            return None, tokens
        pieces = []
        for found in filled:
            for piece in self._take_text(found, others):
                self._check_is_text(piece, found, record)
                pieces.append(piece)
        return "\n".join(map(str, pieces)), tokens

    def _find(self, name: str, record: Mapping[str, Any]) -> _Found | None:
        if name in record:
            return _Found(name, None, _null_for_nan(record[name]))
        path = self._path(name)
        assert path is not None
        try:
            found = _Found(name, path, _null_for_nan(path.find(record)))
        except KeyError:
            return None
        self._unseen.pop(name, None)
        return found

    def _holds_tokens(self, found: _Found) -> bool:
        is_named_list = bool(self._options.text_field) and isinstance(found.value, list)
        return is_named_list and not found.is_gathered and not chat.is_chat(found.value)

    def _take_tokens(self, found: _Found, others: dict[str, Any]) -> object:
        if found.name not in self._token_fields:
            self._token_fields.add(found.name)
            as_text = self._options.format_option("text_field", f"{found.name}[]")
            self._remark(
                f"The lists in {quote(found.name)} were read as sets of tokens. "
                f"To compare their words, use {as_text}."
            )
        paths.remove(others, found.steps, [found.value])
        return found.value

    def _take_text(self, found: _Found, others: dict[str, Any]) -> list[object]:
        name, path, value = found
        if chat.is_chat(value) and not found.is_gathered:
            self._remark(f"The turns of each chat in {quote(name)} were joined as its text.")
            pieces = chat.pieces(list(chat.contents(value)))
            if path is None:
                others[name] = value  # The roles are kept.
            for key in chat.CONTENT_KEYS:
                paths.remove(others, [*found.steps, key], pieces)
        elif found.is_gathered or (name in chat.FIELDS and isinstance(value, list)):
            pieces = chat.pieces(value)
            paths.remove(others, found.steps, pieces)
        else:
            pieces = [value]
            paths.remove(others, found.steps, pieces)
        return pieces

    def _check_is_text(self, piece: object, found: _Found, record: Mapping[str, Any]) -> None:
        """A field that the user has named may hold any single value. Another must hold text."""
        if self._options.text_field:
            is_text = not isinstance(piece, list | dict)
        elif found.name in chat.FIELDS and not isinstance(found.value, list):
            is_text = False
        else:
            is_text = type(piece) in (str, int, float)
        if is_text:
            return
        holds = "holds" if piece is found.value else "has an item that is"
        message = f"{quote(found.name)} {holds} {_KINDS.get(type(piece), 'a number')}, not text"
        inside = paths.text_paths(record)
        if inside:
            choose = self._options.format_option("text_field", "PATH")
            message += f": choose a path with {choose} ({_where_text_is(inside)})"
        raise MissingFieldError(message)

    def _remark(self, sentence: str) -> None:
        if sentence not in self._remarks:
            self._remarks.append(sentence)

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
        if options.fields == "unchosen":
            return Layout(None, (), None, names)
        id_name = self._locate("id" if options.id_field is None else options.id_field, names)
        texts = {each: self._locate(each, names) for each in options.text_field or ["text"]}
        tokens = None if options.text_field else _find_name("tokens", names)
        if not options.text_field and texts["text"] is None and tokens is None:
            texts["text"] = next((name for name in chat.FIELDS if name in names), None)
        absent = [each for each, found in texts.items() if found is None]
        missing = None
        if id_name is None and options.id_field is not None and options.fields == "stored":
            missing = (options.id_field, "id_field")
        elif absent and tokens is None and (self._tabular or len(absent) == len(texts)):
            missing = (absent[0], "text_field")
        for each, name in texts.items():
            if name in names:
                self._unseen.pop(each, None)
        found = tuple(each for each in texts.values() if each is not None)
        others = tuple(name for name in names if name not in (id_name, tokens, *found))
        return Layout(id_name, found, tokens, others, missing)

    def _locate(self, wanted: str, names: Sequence[str]) -> str | None:
        """Return the field that has this name, or else the name itself if it is a likely path."""
        found = _find_name(wanted, names)
        if found is None and (path := self._path(wanted)) and set(path.names) & set(names):
            return wanted
        return found

    def _missing(
        self, wanted: str, option: str, names: Sequence[str], example: Mapping[str, Any] | None
    ) -> MissingFieldError:
        text_paths = paths.text_paths(example or {})
        return MissingFieldError(self.missing_message(wanted, names, option, text_paths))


def normalize_name(name: str) -> str:
    """Return a field's name without differences of case, Unicode form or surrounding space."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _find_name(wanted: str, names: Iterable[str]) -> str | None:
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


def _checked(given_id: object, text: str | None, tokens: object, metadata: object) -> Document:
    fields = {"id": given_id, "text": text, "tokens": tokens, "metadata": metadata}
    try:
        return msgspec.convert(fields, Document)
    except msgspec.ValidationError as error:
        raise InvalidDocumentError(reworded(error)) from None


def _null_for_nan(value: object) -> object:
    """NaN is how pandas writes a missing value, so it must not become the word "nan"."""
    return None if isinstance(value, float) and math.isnan(value) else value


def _any_id(value: object) -> object:
    """An id that could not be stored is shown as its JSON."""
    if type(value) is str and not value.isascii():
        return value.encode(errors="backslashreplace").decode()  # It may have a lone surrogate.
    return value if type(value) in (str, int) else msgspec.json.encode(value).decode()


def _listed(names: Sequence[str], most: int, longest: int) -> str:
    listed = ", ".join(quote(shorten(name, longest)) for name in names[:most]) or "none"
    return listed + (", ..." if len(names) > most else "")


def _where_text_is(text_paths: Sequence[str]) -> str:
    return f"text is in {_listed(text_paths, most=4, longest=50)}"
