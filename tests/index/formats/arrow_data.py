"""Random Arrow tables, with every type that pyarrow can save as Parquet."""

import datetime
import decimal
import io
import random
import struct
from contextlib import suppress
from itertools import pairwise

import pyarrow as pa
from pyarrow import parquet

from nearsift.index.formats.parquet import footer
from nearsift.index.formats.parquet.footer import ColumnMetaData, FileMetaData, SchemaElement

ROWS = 12
STRINGS = [pa.string(), pa.large_string(), pa.string_view()]
BINARIES = [pa.binary(), pa.large_binary(), pa.binary_view()]
#: Any bits are a value of these types, so they include NaNs, infinities and extreme times.
FIXED_WIDTH = [
    *(pa.type_for_alias(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
    pa.float16(),
    pa.float32(),
    pa.float64(),
    pa.binary(3),
    pa.binary(12),
    pa.date32(),
    pa.time32("ms"),
    pa.time64("us"),
    pa.time64("ns"),
    *(pa.duration(unit) for unit in ("s", "ms", "us", "ns")),
    *(
        pa.timestamp(unit, zone)
        for unit in ("ms", "us", "ns")
        for zone in (None, "UTC", "Europe/Amsterdam", "-03:30")
    ),
]
DECIMALS = [
    pa.decimal32(7, 2),
    pa.decimal64(15, 0),
    pa.decimal128(5, 2),
    pa.decimal128(18, 18),
    pa.decimal128(38, 9),
    pa.decimal256(76, 20),
]
TEXTS = ["", "a", "café", "longer than the twelve bytes of a view"]


def random_file(seed):
    """Return a Parquet file with two row groups of ROWS rows, saved with random options."""
    rng = random.Random(seed)
    while True:
        # pyarrow cannot save some nested views, nor read some fixed-size lists that it saves.
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            data = random_attempt(rng)
            parquet.ParquetFile(io.BytesIO(data)).read_row_group(0)
            return data


def random_attempt(rng):
    columns = [random_array(rng, ROWS, depth=3) for _ in range(4)]
    fields = [random_field(rng, f"c.{number}", each) for number, each in enumerate(columns)]
    schema = pa.schema([pa.field("text", pa.string()), *fields], {"origin": "a test"})
    table = pa.table([[f"row {number}" for number in range(ROWS)], *columns], schema=schema)
    options = {
        "compression": rng.choice(["none", "snappy", "gzip", "brotli", "zstd", "lz4"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "use_dictionary": rng.random() < 0.7,
        "use_compliant_nested_type": rng.random() < 0.7,
        "use_deprecated_int96_timestamps": rng.random() < 0.3,
        "store_decimal_as_integer": rng.random() < 0.5,
        "store_schema": rng.random() < 0.8,
    }
    with parquet.ParquetWriter(file := io.BytesIO(), schema, **options) as writer:
        writer.write_table(table)
        writer.write_table(table)
    return file.getvalue()


def random_field(rng, name, array):
    can_be_required = not array.null_count and not pa.types.is_null(array.type)
    nullable = not can_be_required or rng.random() < 0.5
    metadata = {"PARQUET:field_id": str(rng.randrange(999))} if rng.random() < 0.3 else None
    return pa.field(name, array.type, nullable, metadata)


def random_array(rng, size, depth):
    share_of_nulls = rng.choice([0, 0, 0.3, 0.3, 1])
    nulls = [rng.random() < share_of_nulls for _ in range(size)]
    if depth and rng.random() < 0.55:
        make = rng.choice([random_lists, random_fixed_lists, random_structs, random_maps])
        return make(rng, nulls, depth - 1)
    return random_leaf(rng, nulls)


def random_leaf(rng, nulls):
    def of(values, arrow_type):
        return pa.array([None if null else rng.choice(values) for null in nulls], arrow_type)

    match rng.choice(["bits"] * 8 + ["string", "binary", "decimal", "dictionary", "other"] * 2):
        case "bits":
            return random_bits(rng, nulls, rng.choice(FIXED_WIDTH))
        case "string":
            return of(TEXTS, rng.choice(STRINGS))
        case "binary":
            return of([b"", b"abc", b"\xff" * 20], rng.choice(BINARIES))
        case "decimal":
            chosen = rng.choice(DECIMALS)
            most = 10**chosen.precision - 1
            digits = [most, -most, 0, rng.randint(-most, most)]
            return of([decimal.Decimal(f"{each}E-{chosen.scale}") for each in digits], chosen)
        case "dictionary":
            indices = of(range(len(TEXTS)), rng.choice([pa.int8(), pa.int32()]))
            categories = pa.array(TEXTS[::-1], rng.choice([pa.string(), pa.binary()]))
            return pa.DictionaryArray.from_arrays(indices, categories, ordered=rng.random() < 0.5)
    others = [
        pa.nulls(len(nulls)),
        of([True, False], pa.bool_()),
        of([0, -86_400_000], pa.date64()),
        of([0, 86_399], pa.time32("s")),
        of([0, -(10**10)], pa.timestamp("s")),
        pa.uuid().wrap_array(random_bits(rng, nulls, pa.binary(16))),
        pa.json_().wrap_array(of(["{}", "[1]"], pa.string())),
        pa.bool8().wrap_array(of([0, 1], pa.int8())),
        pa.opaque(pa.binary(), "shape", "vendor").wrap_array(of([b"\xfe", b"x"], pa.binary())),
    ]
    return rng.choice(others)


def random_bits(rng, nulls, arrow_type):
    width = arrow_type.byte_width
    values = [None if null else rng.randbytes(width) for null in nulls]
    return pa.array(values, pa.binary(width)).view(arrow_type)


def random_offsets(rng, nulls):
    offsets = [0]
    for null in nulls:
        offsets.append(offsets[-1] + (0 if null else rng.randrange(4)))
    return offsets


def random_lists(rng, nulls, depth):
    offsets = random_offsets(rng, nulls)
    items = random_array(rng, offsets[-1], depth)
    field = random_field(rng, "item", items)
    mask = pa.array(nulls, pa.bool_())
    array_class, list_type, offset_type = rng.choice(
        [
            (pa.ListArray, pa.list_, pa.int32()),
            (pa.LargeListArray, pa.large_list, pa.int64()),
            (pa.ListViewArray, pa.list_view, pa.int32()),
            (pa.LargeListViewArray, pa.large_list_view, pa.int64()),
        ]
    )
    bounds = [offsets]
    if array_class in (pa.ListViewArray, pa.LargeListViewArray):
        bounds = [offsets[:-1], [stop - start for start, stop in pairwise(offsets)]]
    bounds = [pa.array(each, offset_type) for each in bounds]
    return array_class.from_arrays(*bounds, items, list_type(field), mask=mask)


def random_fixed_lists(rng, nulls, depth):
    items = random_array(rng, 2 * len(nulls), depth)
    lists = pa.FixedSizeListArray.from_arrays(items, 2, mask=pa.array(nulls, pa.bool_()))
    if pa.types.is_floating(items.type):
        return pa.fixed_shape_tensor(items.type, [2]).wrap_array(lists)
    return lists


def random_structs(rng, nulls, depth):
    children = [random_array(rng, len(nulls), depth) for _ in range(rng.randint(1, 3))]
    fields = [random_field(rng, f"f{number}", each) for number, each in enumerate(children)]
    return pa.StructArray.from_arrays(children, fields=fields, mask=pa.array(nulls, pa.bool_()))


def random_maps(rng, nulls, depth):
    offsets = random_offsets(rng, nulls)
    keys = random_bits(rng, [False] * offsets[-1], rng.choice(FIXED_WIDTH))
    items = random_array(rng, offsets[-1], depth)
    mask = pa.array(nulls, pa.bool_())
    return pa.MapArray.from_arrays(pa.array(offsets, pa.int32()), keys, items, mask=mask)


def with_int96(columns, **options):
    """Save a file as Spark does. Each 12-byte binary, at any depth, becomes an INT96 time."""
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file, store_schema=False, **options)
    edited = footer.read(file)
    for number, leaf in enumerate(footer.leaves(edited)):
        if leaf.get(SchemaElement.TYPE_LENGTH) == 12:
            del leaf[SchemaElement.TYPE_LENGTH]
            leaf[SchemaElement.TYPE] = footer.INT96
            for row_group in edited[FileMetaData.ROW_GROUPS]:
                chunk = list(footer.chunks(row_group))[number]
                chunk[ColumnMetaData.TYPE] = footer.INT96
                del chunk[ColumnMetaData.STATISTICS]
    edited[FileMetaData.CREATED_BY] = b"parquet-mr version 1.13.1 (build 0)"
    footer.replace(file, edited)
    return file.getvalue()


def int96(year, month, day, nanoseconds=0):
    julian_day = datetime.date(year, month, day).toordinal() + 1_721_425
    return struct.pack("<qi", nanoseconds, julian_day)
