"""Thrift's compact protocol, in which a Parquet file's footer is written.

pyarrow cannot edit a footer, and Thrift's own library needs classes generated from a schema.
Here a struct is a dict keyed by field number, so fields that we do not know pass through unchanged.
"""

import io
import struct
from collections.abc import Iterable
from typing import Any

Struct = dict[int, Any]

_STOP, _TRUE, _FALSE, _I8, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST = range(10)
_STRUCT = 12
#: The largest field number step, or list size, that four bits can hold.
_NIBBLE = 15
_MOST_VARINT_BITS = 70


class Int8(int):
    pass


class Int16(int):
    pass


class Int32(int):
    """A 32-bit integer or an enum. A plain int has 64 bits."""


class List(list[Any]):
    """A list that knows the type of its items, which is written even if there are none."""

    def __init__(self, item_type: int, items: Iterable[Any]) -> None:
        super().__init__(items)
        self.item_type = item_type


_TYPE_CODES = {
    bool: _TRUE,
    Int8: _I8,
    Int16: _I16,
    Int32: _I32,
    int: _I64,
    float: _DOUBLE,
    bytes: _BINARY,
    List: _LIST,
    dict: _STRUCT,
}
_VARINT_CLASSES = {_I16: Int16, _I32: Int32, _I64: int}


def decode(data: bytes) -> Struct:
    try:
        return _read_struct(io.BytesIO(data))
    except (IndexError, OverflowError, RecursionError, struct.error):
        raise ValueError("its footer is damaged") from None


def encode(fields: Struct) -> bytes:
    output = bytearray()
    _write_struct(fields, output)
    return bytes(output)


def _read_struct(stream: io.BytesIO) -> Struct:
    fields: Struct = {}
    number = 0
    while (header := stream.read(1)[0]) != _STOP:
        step, code = divmod(header, 16)
        number = number + step if step else _read_signed(stream)
        # A boolean field has its value in the header.
        fields[number] = code == _TRUE if code in (_TRUE, _FALSE) else _read_value(code, stream)
    return fields


def _read_value(code: int, stream: io.BytesIO) -> Any:
    if code in _VARINT_CLASSES:
        return _VARINT_CLASSES[code](_read_signed(stream))
    if code == _BINARY:
        return stream.read(_read_unsigned(stream))
    if code == _STRUCT:
        return _read_struct(stream)
    if code == _LIST:
        size, item_type = divmod(stream.read(1)[0], 16)
        if size == _NIBBLE:
            size = _read_unsigned(stream)
        return List(item_type, (_read_value(item_type, stream) for _ in range(size)))
    if code in (_TRUE, _FALSE):
        return stream.read(1)[0] == _TRUE
    if code == _I8:
        return Int8(stream.read(1)[0])
    if code == _DOUBLE:
        return struct.unpack("<d", stream.read(8))[0]
    raise ValueError("its footer holds a type of value that Parquet does not use")


def _read_unsigned(stream: io.BytesIO) -> int:
    """Read a varint: seven bits a byte, lowest first, with the top bit set if more follow."""
    value = 0
    for shift in range(0, _MOST_VARINT_BITS, 7):
        byte = stream.read(1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise OverflowError


def _read_signed(stream: io.BytesIO) -> int:
    """Read a zigzag varint, in which 0, 1, 2, 3 stand for 0, -1, 1, -2."""
    value = _read_unsigned(stream)
    return (value >> 1) ^ -(value & 1)


def _write_struct(fields: Struct, output: bytearray) -> None:
    previous = 0
    for number, value in sorted(fields.items()):
        code = _FALSE if value is False else _TYPE_CODES[type(value)]
        if 0 < number - previous <= _NIBBLE:
            output.append((number - previous) * 16 + code)
        else:
            output.append(code)
            _write_signed(number, output)
        if not isinstance(value, bool):
            _write_value(value, output)
        previous = number
    output.append(_STOP)


def _write_value(value: Any, output: bytearray) -> None:
    match value:
        case bool():
            output.append(_TRUE if value else _FALSE)
        case Int8():
            output.append(value)
        case int():
            _write_signed(value, output)
        case float():
            output += struct.pack("<d", value)
        case bytes():
            _write_unsigned(len(value), output)
            output += value
        case List():
            output.append(min(len(value), _NIBBLE) * 16 + value.item_type)
            if len(value) >= _NIBBLE:
                _write_unsigned(len(value), output)
            for item in value:
                _write_value(item, output)
        case _:
            _write_struct(value, output)


def _write_unsigned(value: int, output: bytearray) -> None:
    while value >= 0x80:
        output.append(value & 0x7F | 0x80)
        value >>= 7
    output.append(value)


def _write_signed(value: int, output: bytearray) -> None:
    _write_unsigned(2 * value if value >= 0 else -2 * value - 1, output)
