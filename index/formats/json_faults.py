"""Finding what is wrong with JSON that msgspec has refused, and at which byte.

msgspec tells this only in the text of its errors, which any release may reword. So the JSON is
scanned again here. The standard `json` module would not do: it accepts NaN and lone surrogates,
it builds every value, and it too tells the kind of a fault only in words.

The scan builds no values.
"""

import enum
import re
from typing import NamedTuple

import msgspec


class Kind(enum.Enum):
    TOO_DEEP = enum.auto()
    NOT_UTF8 = enum.auto()
    #: The data ends inside a value.
    TRUNCATED = enum.auto()
    #: There is more after the end of the value.
    TRAILING_DATA = enum.auto()
    #: A byte that cannot start a value, or cannot be in a string.
    BAD_CHARACTER = enum.auto()
    #: An escape for half of a surrogate pair, without the other half.
    LONE_SURROGATE = enum.auto()
    #: Any other fault of syntax, such as a missing comma or a malformed number.
    BAD_SYNTAX = enum.auto()
    #: The syntax is not at fault. A value may have the wrong type, or be out of range.
    OTHER = enum.auto()


class Fault(NamedTuple):
    kind: Kind
    #: In bytes from the start of the data. It is 0 if the place is not known.
    offset: int = 0


_PARTS = {
    b"space": rb"[ \t\r\n]*+",
    b"unclosed_string": (
        rb'"[^"\\\x00-\x1f]*+(?:\\(?:["\\/bfnrt]'
        rb"|u(?![dD][89a-fA-F])[0-9a-fA-F]{4}"  # Anything but a surrogate.
        rb"|u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}"  # A pair of surrogates.
        rb')[^"\\\x00-\x1f]*+)*+'
    ),
    b"number": rb"-?+(?:0(?![0-9])|[1-9][0-9]*+)(?:\.[0-9]++|(?!\.))(?:[eE][-+]?+[0-9]++|(?![eE]))",
}
_PARTS[b"unquoted"] = rb"(?:%(number)b|true|false|null)" % _PARTS
_PARTS[b"simple_item"] = rb'(?:%(unclosed_string)b"|%(unquoted)b)%(space)b,%(space)b' % _PARTS
_PARTS[b"key_and_colon"] = rb'%(unclosed_string)b"%(space)b:%(space)b' % _PARTS

_SPACE = re.compile(_PARTS[b"space"])
_UNCLOSED_STRING = re.compile(_PARTS[b"unclosed_string"])
_UNQUOTED_VALUE = re.compile(_PARTS[b"unquoted"])
#: These pass over what is plainly correct in one step, which saves many steps in Python.
_SIMPLE_ITEMS = re.compile(rb"(?:%(simple_item)b)*+" % _PARTS)
_SIMPLE_MEMBERS = re.compile(rb"(?:%(key_and_colon)b%(simple_item)b)*+" % _PARTS)
_KEY_AND_COLON = re.compile(_PARTS[b"key_and_colon"])

_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F][0-9a-fA-F]{2}")
#: What the data may end in, if it was cut inside an escape or an unquoted value.
_UNFINISHED_ESCAPE = re.compile(rb"(\\u[dD][89abAB][0-9a-fA-F]{2})?(\\(u[0-9a-fA-F]{0,3})?)?")
_UNFINISHED_WORD = re.compile(rb"t|tr|tru|f|fa|fal|fals|n|nu|nul|-|-?[0-9.]++([eE][-+]?)?")
_CLOSERS = {b"[": b"]", b"{": b"}"}


def diagnose(error: Exception, data: bytes, *, raw: bool = False) -> Fault:
    """Return the first fault in `data`, for which msgspec has raised `error`.

    `raw` says that the values were read as `msgspec.Raw`. Their UTF-8 is then not checked.
    """
    if isinstance(error, RecursionError):
        return Fault(Kind.TOO_DEEP)
    if isinstance(error, msgspec.ValidationError):
        return Fault(Kind.OTHER)
    scanner = _Scanner(data)
    fault = scanner.first_fault()
    if not raw and not data.isascii():
        try:
            data[: scanner.position].decode()
        except UnicodeDecodeError as bad:
            return Fault(Kind.NOT_UTF8, bad.start)
    return fault


class _Scanner:
    """Each method that reads something moves past it, or else returns the fault in it."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        #: The closing bracket of each array and object that is open, the innermost last.
        self._closers: list[bytes] = []
        #: The start of the next token. All syntax before it is correct.
        self.position = _end(_SPACE, data, 0)

    def first_fault(self) -> Fault:
        fault = self._read_value()
        while fault is None and self._closers:
            fault = self._read_after_value()
        if fault is not None:
            return fault
        if self._peek():
            return Fault(Kind.TRAILING_DATA, self.position)
        return Fault(Kind.OTHER)

    def _read_value(self) -> Fault | None:
        """Read a value. Of an array or object, read only as far as its first innermost value."""
        while (first := self._peek()) in _CLOSERS:
            self._closers.append(_CLOSERS[first])
            self._move_to(self.position + 1)
            if self._peek() == self._closers[-1]:
                return None
            if fault := self._read_before_value():
                return fault
        if first == b'"':
            return self._read_string()
        if value := _UNQUOTED_VALUE.match(self._data, self.position):
            self._move_to(value.end())
            return None
        return self._unquoted_fault()

    def _read_after_value(self) -> Fault | None:
        """Read a closing bracket, or a comma and the next value."""
        found = self._peek()
        if found not in (b",", self._closers[-1]):
            return self._unexpected(Kind.BAD_SYNTAX)
        self._move_to(self.position + 1)
        if found == b",":
            return self._read_before_value() or self._read_value()
        self._closers.pop()
        return None

    def _read_before_value(self) -> Fault | None:
        """Read a run of items that hold no array or object. In an object, read the next key too."""
        if self._closers[-1] == b"]":
            self.position = _end(_SIMPLE_ITEMS, self._data, self.position)
            has_trailing_comma = self._peek() == b"]"
            return self._unexpected(Kind.BAD_SYNTAX) if has_trailing_comma else None
        self.position = _end(_SIMPLE_MEMBERS, self._data, self.position)
        if key := _KEY_AND_COLON.match(self._data, self.position):
            self.position = key.end()
            return None
        if self._peek() == b'"' and (fault := self._read_string()):
            return fault
        return self._unexpected(Kind.BAD_SYNTAX)

    def _read_string(self) -> Fault | None:
        end = _end(_UNCLOSED_STRING, self._data, self.position)
        found = self._data[end : end + 1]
        if found == b'"':
            self._move_to(end + 1)
            return None
        if found == b"\\":
            return self._escape_fault(end)
        return Fault(Kind.BAD_CHARACTER, end) if found else self._truncated()

    def _escape_fault(self, start: int) -> Fault:
        if _UNFINISHED_ESCAPE.fullmatch(self._data, start):
            return self._truncated()
        is_surrogate = _SURROGATE.match(self._data, start)
        return Fault(Kind.LONE_SURROGATE if is_surrogate else Kind.BAD_SYNTAX, start)

    def _unquoted_fault(self) -> Fault:
        """Say why no number, true, false or null starts here."""
        if _UNFINISHED_WORD.fullmatch(self._data, self.position):
            return self._truncated()
        return self._unexpected(Kind.BAD_SYNTAX if self._peek().isdigit() else Kind.BAD_CHARACTER)

    def _unexpected(self, kind: Kind) -> Fault:
        return Fault(kind, self.position) if self._peek() else self._truncated()

    def _truncated(self) -> Fault:
        return Fault(Kind.TRUNCATED, len(self._data.rstrip()))

    def _peek(self) -> bytes:
        """Return the next byte, or no bytes at the end of the data."""
        return self._data[self.position : self.position + 1]

    def _move_to(self, position: int) -> None:
        """Move there, and on past any white space."""
        self.position = _end(_SPACE, self._data, position)


def _end(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    match = pattern.match(data, start)
    return match.end() if match else start
