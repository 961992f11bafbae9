"""Converting Arrow arrays of dates, times and durations to text.

A column of its own is written as Arrow writes it. A value inside a list, struct or map is written
as in ISO 8601. Stored documents and generated ids depend on both forms, so neither may change.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow
from pyarrow import compute, types

from nearsift.index.formats.parquet import time_text
from nearsift.index.formats.parquet.time_text import DAY, MINUTE

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
#: The Julian day number of 1970-01-01.
_JULIAN_EPOCH = 2_440_588
_JULIAN_EPOCH_SCALAR = pyarrow.scalar(_JULIAN_EPOCH, pyarrow.int64())
_DAY_SCALAR = pyarrow.scalar(DAY, pyarrow.int64())
#: Arrow's calendar has the years -32767 to 32767. These are its days, less one at each end.
_ARROW_DAYS = range(-12_687_427, 11_248_737)
#: Since 1973, every time zone has been a whole number of minutes from UTC.
_START_OF_1973 = 1096 * DAY
_INT64 = range(-(2**63), 2**63)


def column_texts(array: Any) -> list[str | None]:
    """Let Arrow write the values, which is fast, then correct those that it writes falsely."""
    arrow_type = array.type
    try:
        texts: list[str | None] = array.cast(pyarrow.large_string()).to_pylist()
    except pyarrow.ArrowInvalid:  # Arrow does not know the time zone.
        return _each(partial(_in_arrow_form, arrow_type), array)
    if _is_safe(array):
        return texts
    safe = _safe_range(arrow_type)
    unit = _unit(arrow_type)
    for row, count in enumerate(_counts(array).to_pylist()):
        if count is not None and count * unit not in safe and _is_false(arrow_type, count * unit):
            texts[row] = _in_arrow_form(arrow_type, count * unit)
    return texts


def nested_texts(array: Any) -> list[Any]:
    """Return texts, or Python's own dates and times if msgspec will write those as the same."""
    if (native := _as_python_values(array)) is not None:
        return native
    if types.is_date(array.type):
        return _each(time_text.of_date, array)
    if types.is_time(array.type):
        return _each(time_text.of_time, array)
    if types.is_duration(array.type):
        return _each(time_text.of_iso_duration, array)
    zone = time_text.zone_named(array.type.tz) if array.type.tz else None
    return _each(lambda time: time_text.of_iso_timestamp(time, zone), array)


def _as_python_values(array: Any) -> list[Any] | None:
    """Return None unless every value is sure to come out exactly."""
    arrow_type = array.type
    if not _is_safe(array):
        return None
    try:
        if getattr(arrow_type, "unit", None) == "ns":
            # The cast fails if it would lose digits. Without it, pyarrow may give pandas' types.
            array = array.cast(_in_microseconds(arrow_type))
        return list(array.to_pylist())
    except (KeyError, OverflowError, ValueError):
        return None


def _in_microseconds(arrow_type: Any) -> Any:
    if types.is_timestamp(arrow_type):
        return pyarrow.timestamp("us", arrow_type.tz)
    return pyarrow.time64("us") if types.is_time(arrow_type) else pyarrow.duration("us")


def int96_texts(array: Any, is_nested: bool) -> list[Any]:
    """Each value is 12 bytes: the nanoseconds since midnight, then the Julian day number."""
    if (timestamps := _int96_as_timestamps(array)) is not None:
        if is_nested:
            return nested_texts(timestamps)
        return list(timestamps.cast(pyarrow.large_string()).to_pylist())
    write = partial(time_text.of_timestamp, digits=9)
    if is_nested:
        write = partial(time_text.of_iso_timestamp, zone=None)
    return [None if each is None else write(_int96_time(each)) for each in array.to_pylist()]


def _int96_time(value: bytes) -> int:
    nanoseconds, julian_day = struct.unpack("<qi", value)
    return int((julian_day - _JULIAN_EPOCH) * DAY + nanoseconds)


def _int96_as_timestamps(array: Any) -> Any:
    """Return None if a value is outside the years 1677 to 2262, which is all that they hold."""
    nanoseconds = compute.binary_slice(array, 0, 8).view(pyarrow.int64())
    julian_days = compute.binary_slice(array, 8, 12).view(pyarrow.int32())
    days = compute.subtract(julian_days, _JULIAN_EPOCH_SCALAR)
    try:
        times = compute.add_checked(compute.multiply_checked(days, _DAY_SCALAR), nanoseconds)
    except pyarrow.ArrowInvalid:
        return None
    return times.view(pyarrow.timestamp("ns"))


def _is_safe(array: Any) -> bool:
    return _is_within(_counts(array), _safe_range(array.type), _unit(array.type))


def _safe_range(arrow_type: Any) -> range:
    """Return the times that Arrow is sure to write truly."""
    if types.is_duration(arrow_type):
        return range(_INT64.start * _unit(arrow_type), _INT64.stop * _unit(arrow_type))
    if types.is_time(arrow_type):
        return range(DAY)
    if _zone_name(arrow_type) not in (None, "UTC"):
        last = _INT64.stop * _unit(arrow_type) - DAY
        return range(_START_OF_1973, min(last, _ARROW_DAYS.stop * DAY))
    return range(_ARROW_DAYS.start * DAY, _ARROW_DAYS.stop * DAY)


def _is_false(arrow_type: Any, time: int) -> bool:
    """Whether Arrow's text is false, for a time outside its safe range."""
    name = _zone_name(arrow_type)
    if name is None or time // DAY not in _ARROW_DAYS:
        return True
    # Arrow drops the seconds of an offset, and lets the local time overflow.
    earliest_known = -719_161 * DAY  # The second day of the year 1, where Python's zones start.
    offset = time_text.offset_at(max(time, earliest_known), time_text.zone_named(name))
    return offset % MINUTE != 0 or (time + offset) // _unit(arrow_type) not in _INT64


def _in_arrow_form(arrow_type: Any, time: int) -> str:
    """Write one value as Arrow should. A timestamp with a zone is written in UTC."""
    if types.is_date(arrow_type):
        return time_text.of_date(time)
    digits = _DIGITS[arrow_type.unit]
    if types.is_time(arrow_type):
        return time_text.of_time(time, digits)
    return time_text.of_timestamp(time, digits) + ("Z" if arrow_type.tz else "")


def _each(write: Callable[[int], str], array: Any) -> list[str | None]:
    unit = _unit(array.type)
    return [None if each is None else write(each * unit) for each in _counts(array).to_pylist()]


def _counts(array: Any) -> Any:
    """Return the integers that store the values."""
    return array.view(pyarrow.int32() if array.type.bit_width == 32 else pyarrow.int64())


def _unit(arrow_type: Any) -> int:
    """Return the nanoseconds in one unit of the type."""
    if types.is_date32(arrow_type):
        return DAY
    digits = _DIGITS["ms" if types.is_date64(arrow_type) else arrow_type.unit]
    return int(10 ** (9 - digits))


def _zone_name(arrow_type: Any) -> str | None:
    return arrow_type.tz if types.is_timestamp(arrow_type) else None


def _is_within(integers: Any, allowed: range, unit: int = 1) -> bool:
    extremes = compute.min_max(integers).as_py().values()
    return all(each is None or each * unit in allowed for each in extremes)
