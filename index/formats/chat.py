"""The text of a conversation, in the forms that chat models are trained on."""

from collections.abc import Iterator
from typing import Any

#: The fields that hold a list of turns.
FIELDS = ("messages", "conversations", "conversation")
#: The keys under which a turn holds what was said.
CONTENT_KEYS = ("content", "value", "text", "parts")

_PARTS_WITHOUT_TEXT = ("image", "audio", "video", "file", "document", "tool", "function", "think")


def is_chat(value: object) -> bool:
    """A turn that only calls a tool may have no content, but some turn must."""
    if not isinstance(value, list):
        return False
    turns = [turn for turn in value if turn is not None]
    has_content = any(isinstance(turn, dict) and turn.keys() & CONTENT_KEYS for turn in turns)
    return has_content and all(isinstance(turn, dict) for turn in turns)


def contents(turns: list[dict[str, Any] | None]) -> Iterator[Any]:
    """Yield each turn's content, which is a string or a list of parts."""
    for turn in filter(None, turns):
        yield next((turn[key] for key in CONTENT_KEYS if turn.get(key) is not None), None)


def pieces(value: object) -> list[object]:
    """Return the values in nested lists, in order and without nulls.

    A part of a message gives its text. One without, such as an image, gives nothing.
    """
    found = []
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, dict) and _is_part(item):
            waiting.append(item.get("text"))
        elif item is not None:
            found.append(item)
    return found


def _is_part(item: dict[str, Any]) -> bool:
    if "text" in item:
        return True
    kind = item.get("type")
    return isinstance(kind, str) and any(word in kind for word in _PARTS_WITHOUT_TEXT)
