"""One metadata field of a segment's documents, as arrays, so that a filter can run before a search.

A column is cut into pieces, each of which is dictionary-encoded: it holds each distinct value once,
and a code for each use of one. So a condition is tested on the distinct values, and not on every
document. The pieces of a mapped segment's column are kept in a temporary file.
"""

import bisect
import math
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Bytes, Flags, Floats, Int64s, UInt32s, pack
from nearsift.index.model import filters
from nearsift.index.model.filters import Condition
from nearsift.index.segment.mapped.memory import Spool

_USES_PER_PIECE = 2**16


class _Piece(NamedTuple):
    #: A document has a pair of these for each of its values. A list may give it several.
    positions: UInt32s
    codes: UInt32s
    #: By code: the value as a number, and Python's hash of its `_key`.
    numbers: Floats
    hashes: Int64s
    #: By code, the value as JSON.
    json: Bytes
    json_offsets: Int64s
    #: The codes of the strings, in the strings' order.
    string_codes: UInt32s

    def value(self, code: int) -> Any:
        start, end = self.json_offsets[code : code + 2]
        return msgspec.json.decode(self.json[start:end].data)


class Column:
    """Fill it with `add`, call `finish`, and only then share it."""

    def __init__(self, field: str, known: Flags, spool: Spool | None = None) -> None:
        """`known` flags the documents that will be added. The rest have been deleted.

        Given a `spool` of bytes, the column is kept there and not in the heap.
        """
        self._field = field
        self._documents = len(known)
        self._unknown = np.flatnonzero(~known).astype(np.uint32)
        self._spool = spool
        self._pieces: list[_Piece] = []
        #: For each piece in the spool, the bytes and the type of each of its arrays.
        self._spooled: list[list[tuple[slice, np.dtype]]] = []
        self._start_piece()

    def add(self, position: int, metadata: Mapping[str, Any]) -> None:
        for value in filters.values_of(metadata, self._field):
            if not isinstance(value, list | dict):  # Neither passes any test.
                code = self._codes_by_key.setdefault(_key(value), len(self._values))
                if code == len(self._values):
                    self._values.append(value)
                self._positions.append(position)
                self._codes.append(code)
        if len(self._codes) >= _USES_PER_PIECE:
            self._end_piece()

    def finish(self) -> None:
        self._end_piece()
        if self._spool is not None:
            whole = self._spool.finish()
            for places in self._spooled:
                self._pieces.append(_Piece(*(whole[span].view(kind) for span, kind in places)))

    @property
    def mapped_bytes(self) -> int:
        return 0 if self._spool is None else self._spool.length

    @property
    def heap_bytes(self) -> int:
        pieces = self._pieces if self._spool is None else ()
        return self._unknown.nbytes + sum(part.nbytes for piece in pieces for part in piece)

    def may_pass(self, condition: Condition) -> Flags:
        """Flag the documents that pass a condition on this field.

        One that was deleted before the column was read is flagged too, since a search of an older
        snapshot may still need it.
        """
        matches = np.zeros(self._documents, np.bool_)
        for piece in self._pieces:
            uses = np.flatnonzero(_passing(piece, condition).take(piece.codes))
            matches[piece.positions[uses]] = True
        passing = matches if condition.wants_match else ~matches
        passing[self._unknown] = True
        return passing

    def _start_piece(self) -> None:
        self._codes_by_key: dict[object, int] = {}
        self._values: list[Any] = []
        self._positions = array("I")
        self._codes = array("I")

    def _end_piece(self) -> None:
        values = self._values
        strings = [code for code, value in enumerate(values) if isinstance(value, str)]
        piece = _Piece(
            np.array(self._positions, np.uint32),
            np.array(self._codes, np.uint32),
            np.array(list(map(_as_float, values)), np.float64),
            np.array(list(map(hash, self._codes_by_key)), np.int64),
            *pack(list(map(msgspec.json.encode, values))),
            np.array(sorted(strings, key=values.__getitem__), np.uint32),
        )
        if self._spool is None:
            self._pieces.append(piece)
        else:
            self._spooled.append([(_append(self._spool, part), part.dtype) for part in piece])
        self._start_piece()


def _append(spool: Spool, part: np.ndarray) -> slice:
    """Return the bytes that the array takes in the spool. The next starts at a multiple of 8."""
    start = spool.length
    spool.append(part.view(np.uint8))
    spool.append(np.zeros(-spool.length % 8, np.uint8))
    return slice(start, start + part.nbytes)


def _passing(piece: _Piece, condition: Condition) -> Flags:
    """Flag the distinct values that pass the condition's test."""
    passing = np.zeros(len(piece.numbers), np.bool_)
    operand = condition.operand
    order = filters.ORDERS.get(condition.operator)
    if order is None:
        choices = operand if condition.operator == "in" else [operand]
        may_be_same = np.isin(piece.hashes, [hash(_key(choice)) for choice in choices])
        is_same_number = np.isin(piece.numbers, list(map(_as_float, choices)))
        doubtful = np.flatnonzero(may_be_same | is_same_number)
    elif isinstance(operand, str):
        find = bisect.bisect_right if condition.operator in ("gt", "lte") else bisect.bisect_left
        edge = find(piece.string_codes, operand, key=piece.value)
        chosen = slice(edge, None) if condition.operator in ("gt", "gte") else slice(edge)
        passing[piece.string_codes[chosen]] = True
        return passing
    else:
        bound = _as_float(operand)
        passing = order(piece.numbers, bound)
        # Two large integers may round to the same float.
        doubtful = np.flatnonzero(piece.numbers == bound)
    passing[doubtful] = [condition.test(piece.value(code)) for code in doubtful.tolist()]
    return passing


def _key(value: Any) -> object:
    """Python takes true, 1 and 1.0 for the same key. A filter tells true from the others."""
    return value if isinstance(value, str) else (type(value), value)


def _as_float(value: Any) -> float:
    """NaN, which fails every comparison, if the value is no number."""
    number = filters.number_of(value)
    if number is None:
        return math.nan
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
