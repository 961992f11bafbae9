"""Reading the texts, tokens and values of a container's rows, by the rules for a file's records.

Only the fields that are asked for are read, so no other can cause an error.
"""

import dataclasses
import datetime
import decimal
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import NoneType
from typing import Any

import msgspec
import numpy as np

from nearsift import _frames
from nearsift._cleaning.containers import Container
from nearsift._values import as_dict, convert, to_fields
from nearsift.index.corpus.files.records import Content, value_of
from nearsift.index.formats import chat
from nearsift.index.formats.fields import Fields, normalize_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.paths import Path
from nearsift.index.model.documents import Document, Token, content_of
from nearsift.index.model.errors import Detail, InvalidDocumentError, InvalidRequestError, quote

_LARGEST_EXACT_FLOAT = 2**53
_LISTS = (list, tuple, set, frozenset, range, np.ndarray)


def contents_of(rows: Container, options: Options, remarks: list[str]) -> list[Content]:
    """Return each row's text or tokens. `remarks` receives what was guessed."""
    reader = _Reader(options, remarks, tabular=rows.frame is not None)
    if rows.frame is not None:
        return _table_contents(rows, reader)
    contents = _read_each(rows.name, reader.content_of_item, rows.items)
    if len(options.text_field) > 1 and any(_as_record(each) for each in rows.items):
        reader.fields.check_all_seen()
    return contents


def has_field(rows: Container, field: str) -> bool:
    """Say whether a table, or any record of a list, has the field or the start of the path."""
    if rows.frame is not None:
        return bool(_sources(field, tuple(rows.frame.columns)))
    return any(_sources(field, tuple(_as_record(item) or ())) for item in rows.items)


def values_of(rows: Container, field: str) -> list[int | float | str | None]:
    """Return each row's value of a field, in a form that can be ordered."""
    if rows.frame is None:
        found = [_value(field, _as_record(item) or {}) for item in rows.items]
    elif field in rows.frame.columns:
        found = rows.column(field)
    else:
        records = rows.records(_sources(field, tuple(rows.frame.columns)))
        found = [_value(field, record) for record in records]
    values = list(map(_orderable, found))
    if len(rows) and all(each is None for each in values):
        raise InvalidRequestError(
            f"keep: no row has a number, a date or a text in the field {quote(field)}"
        )
    return values


class _Reader:
    def __init__(self, options: Options, remarks: list[str], tabular: bool) -> None:
        self.fields = Fields(options, tabular, remarks)
        self._names_fields = bool(options.text_field)
        self._option = options.format_option("text_field", "NAME")

    def content_of_item(self, item: object) -> Content:
        if isinstance(item, str):
            return _encodable(item)
        if (record := _as_record(item)) is not None:
            return self.content_of_record(record)
        if isinstance(item, _LISTS):
            value = _plain(item)
            if chat.is_chat(value):
                return self._content_of_chat(value)
            if isinstance(item, tuple) and self._names_fields:
                raise InvalidDocumentError(f"a tuple has no field for {self._option} to name")
            return convert(value, list[Token], InvalidDocumentError)
        value = _plain(item)
        if type(value) not in (NoneType, int, float):
            kind = type(item).__name__
            raise InvalidDocumentError(f"should be a text, a list of tokens or a dict, not {kind}")
        return "" if value is None else str(value)

    def content_of_record(self, record: Mapping[str, Any]) -> Content:
        names = tuple(record)
        layout = self.fields.layout(names, record)
        is_usual = len(layout.texts) == 1 and layout.tokens is None
        if is_usual and isinstance(text := record.get(layout.texts[0]), str):
            return _encodable(text)
        some = {name: record[name] for name in self.wanted(names)}
        return content_of(self.fields.document(to_fields(_plain(some))))

    def wanted(self, names: tuple[str, ...]) -> list[str]:
        """Return those of a record's fields that its content comes from."""
        layout = self.fields.layout(names)
        asked = [*layout.texts, *filter(None, [layout.tokens])]
        return list(dict.fromkeys(name for each in asked for name in _sources(each, names)))

    def _content_of_chat(self, turns: object) -> Content:
        fields = Fields(Options(in_python=True, fields="compared"), tabular=False)
        return content_of(fields.document(to_fields({chat.FIELDS[0]: turns})))


def _table_contents(rows: Container, reader: _Reader) -> list[Content]:
    names = tuple(rows.frame.columns)
    if not names and not len(rows):
        return []
    try:
        layout = reader.fields.layout(names)
    except InvalidDocumentError:
        # With a row to look into, the message can suggest paths.
        reader.fields.layout(names, next(_frames.rows(rows.frame[:1]), None))
        raise
    if layout.tokens is None and set(layout.texts) <= set(names):
        columns = list(map(rows.column, layout.texts))
        if all(set(map(type, column)) <= {str, NoneType} for column in columns):
            return list(map(_encodable, _joined(columns)))
    return _read_each(rows.name, reader.content_of_record, rows.records(reader.wanted(names)))


def _joined(columns: Sequence[list[str | None]]) -> Iterable[str]:
    if len(columns) == 1:
        return (text or "" for text in columns[0])
    rows = zip(*columns, strict=True)
    return ("\n".join(text for text in row if text is not None) for row in rows)


def _read_each(name: str, read: Callable[[Any], Content], rows: Iterable[Any]) -> list[Content]:
    contents: list[Content] = []
    try:
        for row in rows:
            contents.append(read(row))
    except (InvalidDocumentError, RecursionError) as error:
        cause = getattr(error, "message", "it is nested too deeply")
        detail: Detail = {"record": len(contents) + 1, "message": cause}
        raise InvalidDocumentError(f"{name}, position {len(contents)}: {cause}", [detail]) from None
    return contents


def _as_record(item: Any) -> Mapping[str, Any] | None:
    """Return the fields of whatever has named fields."""
    if isinstance(item, Mapping):
        is_plain = all(isinstance(name, str) for name in item)
        return item if is_plain else {str(name): value for name, value in item.items()}
    if isinstance(item, Document):
        return {"text": ""} | as_dict(item)
    if isinstance(item, msgspec.Struct):
        return msgspec.structs.asdict(item)
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return dict(zip(item._fields, item, strict=True))
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return None


@functools.lru_cache(256)
def _sources(field: str, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names that a field may stand for, or that a path may start from."""
    if field in names:
        return (field,)
    path = Path.parse(field, may_build=True)
    steps = () if path is None else path.names
    loosely = normalize_name(field)
    return tuple(name for name in names if name in steps or normalize_name(name) == loosely)


def _value(field: str, record: Mapping[str, Any]) -> object:
    """`nearsift.read` and `export` keep a record's other fields in its metadata."""
    if field in record:
        return record[field]
    value = value_of(field, {name: _plain(record[name]) for name in _sources(field, tuple(record))})
    if value is None and isinstance(metadata := record.get("metadata"), Mapping):
        return _value(field, _as_record(metadata) or {})
    return value


def _plain(value: Any) -> Any:
    """Return a value with lists for its arrays, and None for any kind of missing value."""
    if isinstance(value, str):
        return _encodable(value)
    if isinstance(value, np.ndarray | np.generic):
        is_time = value.dtype.kind == "M"
        return _plain((value.astype("datetime64[us]") if is_time else value).tolist())
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, _LISTS):
        return list(value) if set(map(type, value)) <= {int} else list(map(_plain, value))
    if isinstance(value, float):
        # pandas turns a column of integers into floats if one of them is missing.
        is_whole = value.is_integer() and abs(value) < _LARGEST_EXACT_FLOAT
        return None if math.isnan(value) else int(value) if is_whole else float(value)
    return None if type(value).__name__ in ("NAType", "NaTType") else value


def _orderable(value: object) -> int | float | str | None:
    value = _plain(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, decimal.Decimal):
        return None if value.is_nan() else float(value)
    return value if isinstance(value, int | float | str) else None


def _encodable(text: str) -> str:
    """Half of a surrogate pair has no UTF-8. It is compared as the replacement character."""
    if type(text) is not str:
        text = str.__str__(text)  # A subclass may have a `__str__` of its own, as an enum does.
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text
