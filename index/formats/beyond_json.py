"""How the values that JSON has no form for are stored: bytes and infinities."""

import base64
import math
from typing import Any

INFINITIES = {math.inf: "Infinity", -math.inf: "-Infinity"}


def text_or_bytes(value: bytes | bytearray) -> object:
    """Decode UTF-8. Wrap other bytes in an object, which can be metadata but never a text."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}


def without_bytes(value: Any) -> Any:
    """Apply `text_or_bytes` at any depth."""
    if isinstance(value, dict):
        return {key: without_bytes(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(without_bytes, value))
    return text_or_bytes(value) if isinstance(value, bytes | bytearray) else value
