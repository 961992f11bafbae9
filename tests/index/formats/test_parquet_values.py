import base64
import decimal
import io
import math
import re
import uuid
from fractions import Fraction

import msgspec
import numpy as np
import pyarrow as pa
import pytest

from nearsift.index.formats.parquet import footer, thrift
from tests.index.formats.arrow_data import BINARIES, int96, random_file, with_int96
from tests.index.formats.helpers import read, refusal, unnamed
from tests.index.formats.test_parquet import saved
from tests.index.formats.test_parquet_copying import opened

SECONDS_TO_1874 = -3 * 10**9
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
TIMESTAMP = re.compile(r"(-?\d+-\d\d-\d\d)[ T]([\d:.]+)(?:Z|([+-])(\d\d):?(\d\d))?")


def stored(array, save=saved, **options):
    """Each value as it is stored from a column of its own, and from inside a struct."""
    columns = {
        "text": ["a"] * len(array),
        "alone": array,
        "nested": pa.StructArray.from_arrays([array], ["value"]),
    }
    rows = [each["metadata"] for each in read(save(columns), **options)]
    return [(row.get("alone"), row["nested"]["value"]) for row in rows]


@pytest.mark.parametrize("over_http", [False, True])
def test_int96_has_far_dates_and_nanoseconds(over_http):
    times = [int96(9999, 12, 31, 86_399_999_999_999), int96(1500, 1, 1, 1000), int96(1, 1, 1), None]
    assert stored(pa.array(times, pa.binary(12)), with_int96, over_http=over_http) == [
        ("9999-12-31 23:59:59.999999999", "9999-12-31T23:59:59.999999999"),
        ("1500-01-01 00:00:00.000001000", "1500-01-01T00:00:00.000001"),
        ("0001-01-01 00:00:00.000000000", "0001-01-01T00:00:00"),
        (None, None),
    ]


def test_int96_may_count_back_from_midnight():
    assert stored(pa.array([int96(1970, 1, 1, -1)], pa.binary(12)), with_int96) == [
        ("1969-12-31 23:59:59.999999999", "1969-12-31T23:59:59.999999999")
    ]


@pytest.mark.parametrize(
    ("arrow_type", "count", "alone", "nested"),
    [
        (pa.timestamp("ms"), 1500, "1970-01-01 00:00:01.500", "1970-01-01T00:00:01.500000"),
        (pa.timestamp("ns"), 1, "1970-01-01 00:00:00.000000001", "1970-01-01T00:00:00.000000001"),
        (pa.timestamp("ms", "UTC"), 0, "1970-01-01 00:00:00.000Z", "1970-01-01T00:00:00Z"),
        (
            pa.timestamp("ms", "Asia/Tokyo"),
            0,
            "1970-01-01 09:00:00.000+0900",
            "1970-01-01T09:00:00+09:00",
        ),
        # Tokyo was then 9:18:59 ahead of UTC, which neither form can say.
        (
            pa.timestamp("ms", "Asia/Tokyo"),
            SECONDS_TO_1874 * 1000,
            "1874-12-07 18:40:00.000Z",
            "1874-12-07T18:40:00Z",
        ),
        (pa.timestamp("ms", "Mars/Tharsis"), 0, "1970-01-01 00:00:00.000Z", "1970-01-01T00:00:00Z"),
        (
            pa.timestamp("ns", "+09:00"),
            2**63 - 1,
            "2262-04-11 23:47:16.854775807Z",
            "2262-04-12T08:47:16.854775807+09:00",
        ),
        (
            pa.timestamp("ms", "UTC"),
            2 * 10**15,
            "65347-06-24 03:33:20.000Z",
            "65347-06-24T03:33:20Z",
        ),
        (pa.date32(), -800_000, "-0221-09-04", "-0221-09-04"),
        (pa.date32(), 2**31 - 1, "5881580-07-11", "5881580-07-11"),
        (pa.time64("ns"), 1, "00:00:00.000000001", "00:00:00.000000001"),
        (pa.time32("ms"), 86_400_000, "24:00:00.000", "24:00:00"),
        (pa.duration("ns"), -1, "-1", "-PT0.000000001S"),
        (pa.duration("s"), 0, "0", "P0D"),
        (pa.duration("s"), 86_400 * 10**12 + 1, "86400000000000001", "P1000000000000DT1S"),
    ],
)
def test_times(arrow_type, count, alone, nested):
    assert stored(pa.array([count, None], arrow_type)) == [(alone, nested), (None, None)]


@pytest.mark.parametrize("arrow_type", [*BINARIES, pa.binary(3)])
def test_bytes_are_text_if_they_are_utf8(arrow_type):
    wrapped = {"base64": "////"}
    array = pa.array([b"abc", b"\xff\xff\xff", None], arrow_type)
    assert stored(array) == [("abc", "abc"), (wrapped, wrapped), (None, None)]


@pytest.mark.parametrize(
    ("array", "value"),
    [
        (pa.array([math.inf]), "Infinity"),
        (pa.array([-math.inf]).cast(pa.float16()), "-Infinity"),
        (pa.array([math.nan]), None),
        (pa.array([2**64 - 1], pa.uint64()), 2**64 - 1),
        (pa.array([decimal.Decimal("9" * 70 + ".50")]), "9" * 70 + ".50"),
        (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), "00000000-0000-0000-0000-000000000001"),
        (pa.array([b"\xff"]).view(pa.string()), {"base64": "/w=="}),
        (
            pa.array([[(1, b"a"), (1, None)]], pa.map_(pa.int8(), pa.binary())),
            [[1, "a"], [1, None]],
        ),
        (pa.StructArray.from_arrays([[1], [2]], ["a", "a"]), [["a", 1], ["a", 2]]),
    ],
)
def test_odd_values(array, value):
    assert stored(array) == [(value, value)]


def test_an_interval():
    value = b"".join(each.to_bytes(4, "little") for each in (1, 2, 3))
    columns = {"text": ["a"], "gap": pa.array([value], pa.binary(12))}
    edited = footer.read(file := io.BytesIO(saved(columns, store_schema=False)))
    footer.leaves(edited)[1][6] = thrift.Int32(21)  # converted_type = INTERVAL
    footer.replace(file, edited)
    gap = {"months": 1, "days": 2, "milliseconds": 3}
    assert unnamed(read(file.getvalue())) == [{"text": "a", "metadata": {"gap": gap}}]


def test_columns_that_pyarrow_saves_but_cannot_read():
    columns = {
        "tokens": pa.array([["a"], ["b"]], pa.list_(pa.dictionary(pa.int8(), pa.string()))),
        "box": pa.array([None, {"size": [1, 2]}], pa.struct({"size": pa.list_(pa.int8(), 2)})),
    }
    assert unnamed(read(saved(columns, row_group_size=1))) == [
        {"tokens": ["a"]},
        {"tokens": ["b"], "metadata": {"box": {"size": [1, 2]}}},
    ]


def test_a_repeated_column_name():
    table = pa.table([["a"], [1], [2]], ["text", "n", "n"])
    assert unnamed(read(saved(table))) == [{"text": "a", "metadata": {"n": 1, "n (column 3)": 2}}]
    assert "the same name, 'text'" in refusal(saved(pa.table([["a"], ["b"]], ["text", "text"])))


def nanoseconds_of_time(text):
    hours, minutes, seconds = text.lstrip("-").split(":")
    total = (int(hours) * 60 + int(minutes)) * 60 + Fraction(seconds)
    return total * 10**9 * (-1 if text.startswith("-") else 1)


def days_of(text):
    return int(np.datetime64(text, "D").astype(np.int64))


def nanoseconds_of_timestamp(text):
    day, time, sign, hours, minutes = TIMESTAMP.fullmatch(text).groups()
    offset = nanoseconds_of_time(f"{sign}{hours}:{minutes}:0") if sign else 0
    return days_of(day) * 86_400 * 10**9 + nanoseconds_of_time(time) - offset


def nanoseconds_of_duration(text):
    sign, days, seconds = re.fullmatch(r"(-?)P(?:(\d+)D)?(?:T(.+)S)?", text).groups()
    return (int(days or 0) * 86_400 + Fraction(seconds or 0)) * 10**9 * (-1 if sign else 1)


def is_true(value, scalar):
    """Whether a stored value says just what an Arrow value does."""
    kind = scalar.type
    if not scalar.is_valid:
        return value is None
    if isinstance(scalar, pa.ExtensionScalar) and kind != pa.uuid():
        return is_true(value, scalar.value)
    if isinstance(scalar, pa.StructScalar):
        values = [value[name] for name in scalar] if isinstance(value, dict) else value
        return all(is_true(*pair) for pair in zip(values, scalar.values(), strict=True))
    if isinstance(scalar, pa.ListScalar):
        return all(is_true(*pair) for pair in zip(value, scalar.values, strict=True))
    if pa.types.is_date(kind):
        return days_of(value) == scalar.cast(pa.date32()).value
    if pa.types.is_timestamp(kind):
        return nanoseconds_of_timestamp(value) == scalar.value * NANOSECONDS[kind.unit]
    if pa.types.is_time(kind):
        return nanoseconds_of_time(value) == scalar.value * NANOSECONDS[kind.unit]
    if pa.types.is_duration(kind) and "P" in value:
        return nanoseconds_of_duration(value) == scalar.value * NANOSECONDS[kind.unit]
    if pa.types.is_duration(kind):
        return int(value) == scalar.value
    match expected := scalar.as_py():
        case bytes() if isinstance(value, dict):
            return base64.b64decode(value["base64"]) == expected
        case bytes():
            return value.encode() == expected
        case float():
            return math.isnan(expected) if value is None else float(value) == expected
        case decimal.Decimal() | uuid.UUID():
            return value == str(expected)
    return value == expected


def test_no_value_of_any_type_is_falsified():
    checked = 0
    for seed in range(200):
        data = random_file(seed)
        file = opened(data)
        if any(leaf.physical_type == "INT96" for leaf in file.schema):
            continue  # pyarrow's own reading of it is no reference.
        records = read(data)
        table = file.read_row_group(0).drop_columns("text")
        for name in table.column_names:
            for record, scalar in zip(records, table[name], strict=False):
                assert is_true(record.get("metadata", {}).get(name), scalar), (seed, name)
                checked += 1
    assert checked > 5000


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/London", "-03:30"])
def test_a_nested_time_that_python_can_hold_has_the_form_that_msgspec_gives(zone):
    counts = [0, 1, -1000, 86_400 * 10**6, 1_720_000_000_123_000]
    for arrow_type in (pa.timestamp("us", zone), pa.duration("us")):
        array = pa.array(counts, arrow_type)
        assert [nested for _, nested in stored(array)] == msgspec.to_builtins(array.to_pylist())
