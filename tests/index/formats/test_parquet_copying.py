import base64
import datetime
import decimal
import io
import json

import pyarrow as pa
import pytest
from pyarrow import parquet

from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.options import Options
from nearsift.index.formats.parquet import footer, rewriting, thrift
from nearsift.index.formats.parquet.footer import ColumnMetaData, FileMetaData, SchemaElement
from nearsift.index.model.errors import InvalidBodyError
from tests.index.formats.arrow_data import ROWS, int96, random_file, with_int96
from tests.index.formats.helpers import read, unnamed
from tests.index.formats.test_parquet import saved


def copied(data, dropped, target=None):
    target = target or io.BytesIO()
    records = parquet.read_metadata(io.BytesIO(data)).num_rows
    copy_without(io.BytesIO(data), Options("parquet"), records, dict.fromkeys(dropped, 0), target)
    return target.getvalue()


def opened(data, **options):
    return parquet.ParquetFile(io.BytesIO(data), **options)


def exact(scalar):
    """A value in a form that loses nothing, and in which NaN equals NaN."""
    if not scalar.is_valid:
        return None
    if isinstance(scalar, pa.ExtensionScalar):
        return exact(scalar.value)
    if isinstance(scalar, pa.DictionaryScalar):
        return scalar.index.as_py(), scalar.dictionary.to_pylist()
    if isinstance(scalar, pa.StructScalar):
        return [exact(each) for each in scalar.values()]
    if isinstance(scalar, pa.ListScalar):
        return [exact(each) for each in scalar.values]
    return scalar.value if pa.types.is_temporal(scalar.type) else repr(scalar.as_py())


def exact_rows(file):
    tables = [file.read_row_group(number) for number in range(file.num_row_groups)]
    return [[exact(cell) for cell in row] for t in tables for row in zip(*t.columns, strict=True)]


def chunks(data):
    row_group = opened(data).metadata.row_group(0)
    return [row_group.column(number) for number in range(row_group.num_columns)]


def row_group_sizes(data):
    metadata = opened(data).metadata
    return [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]


def described(data):
    """Everything that a file says about its types."""
    file = opened(data)
    return {
        "parquet": str(file.schema).partition("\n")[2],
        "arrow": file.schema_arrow.serialize().to_pybytes(),
        "metadata": file.metadata.metadata,
        "chunks": [(c.path_in_schema, c.physical_type, c.compression) for c in chunks(data)],
    }


@pytest.mark.parametrize("seed", range(200))
def test_a_kept_row_is_unchanged_in_every_value_and_type(seed):
    data = random_file(seed)
    dropped = {seed % ROWS, 5, ROWS, 2 * ROWS - 1}
    copy = copied(data, dropped)
    assert described(copy) == described(data)
    for unit in ("ns", "ms"):  # Together, these two readings give all of an INT96.
        rows = exact_rows(opened(data, coerce_int96_timestamp_unit=unit))
        kept = [row for number, row in enumerate(rows) if number not in dropped]
        assert exact_rows(opened(copy, coerce_int96_timestamp_unit=unit)) == kept


def test_int96_keeps_far_dates_and_nanoseconds_beside_int64_times():
    times = [int96(9999, 12, 31, 1), None, int96(2020, 1, 1), int96(1500, 1, 1, 999)]
    data = with_int96(
        {
            "text": list("abcd"),
            "until": pa.array(times, pa.binary(12)),
            "history": pa.array([[each] for each in times], pa.list_(pa.binary(12))),
            "seen": pa.array([1, 2, 3, 4], pa.timestamp("us", "UTC")),
        },
        compression={"text": "zstd", "until": "gzip"},
    )
    copy = copied(data, {2})
    assert described(copy) == described(data)
    assert [each.physical_type for each in chunks(copy)[1:]] == ["INT96", "INT96", "INT64"]
    assert opened(copy).metadata.created_by == opened(data).metadata.created_by
    until = opened(copy, coerce_int96_timestamp_unit="us").read()["until"].to_pylist()
    assert until == [datetime.datetime(9999, 12, 31), None, datetime.datetime(1500, 1, 1)]
    first, second, _, fourth = unnamed(read(data))
    assert unnamed(read(copy)) == [first, second, fourth]


def test_a_legacy_list_of_two_levels_stays_one():
    required_items = pa.list_(pa.field("element", pa.int32(), nullable=False))
    file = io.BytesIO(saved({"tokens": pa.array([[1, 2], [3], None, []], required_items)}))
    edited = footer.read(file)
    *_, repeated, element = edited[FileMetaData.SCHEMA]
    element[SchemaElement.REPETITION_TYPE] = repeated[SchemaElement.REPETITION_TYPE]
    element[SchemaElement.NAME] = b"array"
    edited[FileMetaData.SCHEMA].remove(repeated)
    footer.replace(file, edited)
    copy = copied(file.getvalue(), {1})
    assert described(copy) == described(file.getvalue())
    assert opened(copy).schema.column(0).path == "tokens.array"
    assert opened(copy).read().to_pydict() == {"tokens": [[1, 2], None, []]}


def test_statistics_never_hide_a_row():
    columns = {
        "signed": [-1, 1, 0],
        "unsigned": pa.array([1, 2**63, 0], pa.uint64()),
        "decimal": [decimal.Decimal(each) for each in (-1, 1, 0)],
        "half": pa.array([-1.0, 1.0, 0.0]).cast(pa.float16()),
        "text": ["a", "é", "z"],
    }
    copy = copied(saved(columns), {2})
    bounds = [
        each.statistics and (each.statistics.min, each.statistics.max) for each in chunks(copy)
    ]
    assert bounds == [(-1, 1), None, None, None, ("a", "é")]


def test_row_groups_keep_their_bounds_and_their_sort_order():
    order = (parquet.SortingColumn(0),)
    data = saved({"n": range(30_000)}, row_group_size=10_000, sorting_columns=order)
    copy = copied(data, {3, *range(10_000, 20_000)})
    assert row_group_sizes(copy) == [9999, 10_000]
    assert opened(copy).metadata.row_group(1).sorting_columns == order


def test_a_large_row_group_is_split(monkeypatch):
    monkeypatch.setattr(rewriting, "_ROW_GROUP_BYTES", 50_000)
    copy = copied(saved({"n": range(20_000)}), {0})
    assert row_group_sizes(copy) == [8191, 8192, 3616]
    assert opened(copy).read()["n"].to_pylist() == list(range(1, 20_000))


def test_many_categories_keep_their_order():
    categories = [f"{number:0200}" for number in range(9000, 0, -1)]
    column = pa.DictionaryArray.from_arrays(range(8999, -1, -1), categories, ordered=True)
    copy = opened(copied(saved({"grade": column}), {7})).read()["grade"].combine_chunks()
    assert copy.dictionary.to_pylist() == categories


def test_every_row_may_be_dropped():
    data = saved({"text": ["a"]})
    assert opened(copied(data, {0})).read() == opened(data).read().slice(0, 0)


def with_range_index(name):
    index = {"kind": "range", "name": name, "start": 10, "stop": 16, "step": 2}
    metadata = {"pandas": json.dumps({"index_columns": [index], "columns": []}), "other": "kept"}
    return saved(pa.table({"text": list("abc")}, metadata=metadata))


def test_an_unnamed_range_index_numbers_the_kept_rows():
    copy = opened(copied(with_range_index(None), {1}))
    index = {"kind": "range", "name": None, "start": 0, "stop": 2, "step": 1}
    assert copy.read().to_pydict() == {"text": ["a", "c"]}
    stored = base64.b64decode(copy.metadata.metadata[b"ARROW:schema"])
    for metadata in (copy.metadata.metadata, pa.ipc.read_schema(pa.py_buffer(stored)).metadata):
        assert json.loads(metadata[b"pandas"])["index_columns"] == [index]
        assert metadata[b"other"] == b"kept"


@pytest.mark.parametrize(("name", "column"), [("sku", "sku"), ("text", "__index_text__")])
def test_a_named_range_index_becomes_a_column(name, column):
    table = opened(copied(with_range_index(name), {1})).read()
    assert table.to_pydict() == {"text": ["a", "c"], column: [10, 14]}
    assert table.schema.pandas_metadata["index_columns"] == [column]
    assert table.schema.pandas_metadata["columns"][-1]["name"] == name


def test_a_column_that_cannot_be_copied_is_named_and_nothing_is_written():
    file = io.BytesIO(saved({"text": ["a", "b"], "notes": ["c", "d"]}))
    edited = footer.read(file)
    _, notes = footer.chunks(edited[FileMetaData.ROW_GROUPS][0])
    notes[ColumnMetaData.CODEC] = thrift.Int32(3)  # LZO
    footer.replace(file, edited)
    with pytest.raises(InvalidBodyError, match="the column 'notes' is compressed with a codec"):
        copied(file.getvalue(), {1}, target := io.BytesIO())
    assert target.getvalue() == b""


def test_damage_in_the_last_row_group_leaves_nothing_written():
    options = {"compression": "none", "write_statistics": False, "write_page_checksum": True}
    data = saved({"text": ["first", "second", "third"]}, row_group_size=1, **options)
    with pytest.raises(InvalidBodyError, match=r"cannot copy it as Parquet: .*checksum"):
        copied(data.replace(b"third", b"thirt"), {1}, target := io.BytesIO())
    assert target.getvalue() == b""


def test_a_footer_with_numbers_for_columns_is_refused():
    edited = footer.read(file := io.BytesIO(saved({"text": ["a"]})))
    edited[FileMetaData.ROW_GROUPS][0][footer.RowGroup.COLUMNS] = thrift.List(6, [1])
    footer.replace(file, edited)
    with pytest.raises(ValueError, match="its footer is damaged"):
        footer.read(file)


@pytest.mark.parametrize("seed", range(20))
def test_a_footer_is_encoded_as_pyarrow_encodes_it(seed):
    data = random_file(seed)
    assert data.endswith(footer.encode(footer.read(io.BytesIO(data))))


def test_a_column_of_a_type_that_pyarrow_lacks():
    """Polars stores an Int128 as 16 bytes, and names the type only in its Arrow schema."""
    narrow = pa.schema({"text": pa.string(), "big": pa.int64()}).serialize().to_pybytes()
    wide = narrow.replace(b"\x01\x40\0\0\0", b"\x01\x80\0\0\0")  # Signed, and the number of bits.
    table = pa.table({"text": ["a", "b"], "big": pa.array([b"\xff" * 16] * 2, pa.binary(16))})
    with parquet.ParquetWriter(file := io.BytesIO(), table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(wide)})
    with pytest.raises(pa.ArrowNotImplementedError):
        opened(file.getvalue())
    copy_without(file, Options("parquet"), 2, {0: 0}, copy := io.BytesIO())
    assert unnamed(read(copy.getvalue())) == unnamed(read(file.getvalue()))[1:]
    assert base64.b64encode(wide) in copy.getvalue()


def test_pandas_categories_that_are_numbers_get_no_new_dictionary():
    columns = [{"name": "size", "pandas_type": "categorical"}]
    metadata = {"pandas": json.dumps({"columns": columns})}
    copy = copied(saved(pa.table({"size": [3, 1], "n": [3, 1]}, metadata=metadata)), {0})
    assert [each.has_dictionary_page for each in chunks(copy)] == [False, True]
