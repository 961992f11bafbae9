"""Paths to values inside a record, written in JMESPath: `ticket.body`, `messages[].content`."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from nearsift.index.model.errors import InvalidDocumentError, InvalidRequestError, quote

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
#: A name between dots that JMESPath wants in quotes, such as `body-text` or `größe`.
_BARE_NAME = re.compile(r"""(?:^|(?<=\.))[^.\[\]"'`*|]+(?=$|[.\[])""")
_LONGEST_PATH = 500
#: The kinds of node in a parsed path, by what they do.
_GATHERING = {"projection", "filter_projection", "value_projection", "multi_select_list"}
_CHOOSING = {"filter_projection", "index", "slice"}
_BUILDING = {"function_expression", "multi_select_list", "multi_select_dict"}

# These bound the search for paths that a message suggests.
_DEEPEST = 6
_ITEMS_SEARCHED = 50
_MOST_SUGGESTED = 100

_GONE = object()


class Path:
    def __init__(self, parsed: Any) -> None:
        self._parsed = parsed
        kinds = {node["type"] for node in _nodes(parsed.parsed)}
        #: Whether it collects several values, as `[]` does.
        self.gathers = bool(kinds & _GATHERING)
        #: Whether it makes new values, which may be far larger than the record.
        self.builds = bool(kinds & _BUILDING)
        self._chooses = bool(kinds & _CHOOSING)
        #: The names that it steps through, from the outside in.
        self.names = [node["value"] for node in _nodes(parsed.parsed) if node["type"] == "field"]

    @classmethod
    def parse(cls, text: str, may_build: bool) -> "Path | None":
        """Return None for what can only be the name of a field."""
        if not set(text) & set('.[|("') or len(text) > _LONGEST_PATH:
            return None
        import jmespath

        for spelling in (text, _BARE_NAME.sub(lambda name: json.dumps(name[0]), text)):
            try:
                path = cls(jmespath.compile(spelling))
            except (jmespath.exceptions.JMESPathError, RecursionError):
                continue
            if path.builds and not may_build:
                raise InvalidRequestError(
                    f"the path {quote(text)} has a function or a multiselect, "
                    "which an upload may not use"
                )
            return path if path.names else None
        return None

    def find(self, record: Mapping[str, Any]) -> Any:
        """Raise KeyError if the record has no such place. A null on the way there gives None."""
        try:
            value = self._parsed.search(record)
        except (ValueError, TypeError, RecursionError):
            raise InvalidDocumentError(
                f"the path {quote(self._parsed.expression)} does not work on this record's values"
            ) from None
        if (value is None or value == []) and not self._may_be_empty(record, self.names):
            raise KeyError
        return value

    def _may_be_empty(self, value: object, names: Sequence[str]) -> bool:
        """JMESPath gives null for a misspelt path too, which must not pass for an empty text."""
        if value is None or value == []:
            return True
        if isinstance(value, list):
            return any(self._may_be_empty(item, names) for item in value)
        if not names:
            return self._chooses
        if not isinstance(value, Mapping) or names[0] not in value:
            return False
        return self._may_be_empty(value[names[0]], names[1:])


def remove(record: dict[str, Any], names: Sequence[str], taken: Sequence[Any]) -> None:
    """Remove the values that were taken from the end of a path through `names`.

    An object or list that this empties goes too. Those inside the record are copied, not changed.
    """
    if names[0] not in record:
        return
    identities = set(map(id, taken))

    def prune(value: Any, names: Sequence[str]) -> Any:
        if not names and id(value) in identities:
            return _GONE
        if isinstance(value, list) and value:
            items = (prune(item, names) for item in value)
            return [item for item in items if item is not _GONE] or _GONE
        # Past the path's end, an object is a part of a chat message.
        name = names[0] if names else "text"
        if not isinstance(value, dict) or name not in value:
            return value
        changed = value | {name: prune(value[name], names[1:])}
        return {key: item for key, item in changed.items() if item is not _GONE} or _GONE

    record[names[0]] = prune(record[names[0]], names[1:])
    if record[names[0]] is _GONE:
        del record[names[0]]


def text_paths(record: Mapping[str, Any]) -> list[str]:
    """Return the paths in a record that hold text, those with the most text first."""
    lengths: dict[str, int] = {}
    for name, value in islice(record.items(), _MOST_SUGGESTED):
        # A field at the top is found by its very name, which needs no quotes.
        start = name if isinstance(value, str) else _spelt(name)
        for path, text in islice(_texts(value, start, _DEEPEST), _MOST_SUGGESTED):
            lengths[path] = lengths.get(path, 0) + len(text)
    return sorted(lengths, key=lambda path: -lengths[path])


def _texts(value: object, path: str, depth: int) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, list) and depth:
        for item in value[:_ITEMS_SEARCHED]:
            yield from _texts(item, f"{path}[]", depth - 1)
    elif isinstance(value, Mapping) and depth:
        for name, item in islice(value.items(), _ITEMS_SEARCHED):
            yield from _texts(item, f"{path}.{_spelt(name)}", depth - 1)


def _spelt(name: str) -> str:
    return name if _IDENTIFIER.fullmatch(name) else json.dumps(name, ensure_ascii=False)


def _nodes(node: Any) -> Iterator[dict[str, Any]]:
    """Yield the nodes of a parsed path in reading order, less the fields that filters test."""
    if isinstance(node, dict):
        yield node
        for place, child in enumerate(node["children"]):
            is_condition = node["type"] == "filter_projection" and place == 2
            for each in _nodes(child):
                if not (is_condition and each["type"] == "field"):
                    yield each
