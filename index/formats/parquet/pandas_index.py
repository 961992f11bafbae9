"""Keeping pandas' metadata true when rows are dropped.

pandas stores a RangeIndex as a start, a stop and a step in the file's metadata, with no column.
Once rows are dropped, that range gives the wrong label to the rows that are left.
"""

import base64
import json
from typing import Any

import pyarrow

from nearsift.index.formats.parquet import footer
from nearsift.index.formats.parquet.footer import FileMetaData, KeyValue, SchemaElement
from nearsift.index.formats.parquet.thrift import Int32, Struct

_PANDAS_KEY = b"pandas"
#: pyarrow stores its own schema under this key, with a second copy of pandas' metadata.
_ARROW_KEY = b"ARROW:schema"


class PandasIndex:
    """An unnamed range only numbers the rows, so they are numbered again from 0.

    A named range is data, such as ids. Its labels become a last column, as they do when pandas
    itself drops rows.
    """

    def __init__(self, file: Any) -> None:
        self._metadata = _pandas_metadata(file)
        self._range = _range_index(self._metadata, file.metadata.num_rows)
        #: The name of the column to add, if any.
        self.column: str | None = None
        if self._range is not None and self._range.get("name") is not None:
            self.column = str(self._range["name"])
            while self.column in file.schema_arrow.names:
                self.column = f"__index_{self.column}__"

    def categorical_columns(self) -> list[str]:
        columns = self._metadata.get("columns", [])
        return [
            str(each.get("field_name", each.get("name")))
            for each in columns
            if isinstance(each, dict) and each.get("pandas_type") == "categorical"
        ]

    def labels(self, rows: range) -> Any:
        """Return the added column's values for some rows of the original file."""
        assert self._range is not None
        labels = [self._range["start"] + row * self._range["step"] for row in rows]
        return pyarrow.array(labels, pyarrow.int64())

    def update(self, original: Struct, kept_rows: int) -> None:
        """Edit the original footer so that it describes the copy."""
        if self._range is None:
            return
        if self.column is None:
            index = {**self._range, "start": 0, "stop": kept_rows, "step": 1}
            metadata = {**self._metadata, "index_columns": [index]}
        else:
            _add_leaf(original, self.column)
            described = {
                "name": self._range["name"],
                "field_name": self.column,
                "pandas_type": "int64",
                "numpy_type": "int64",
                "metadata": None,
            }
            columns = [*self._metadata.get("columns", []), described]
            metadata = {**self._metadata, "index_columns": [self.column], "columns": columns}
        encoded = json.dumps(metadata).encode()
        for pair in original[FileMetaData.KEY_VALUE_METADATA]:
            if pair[KeyValue.KEY] == _PANDAS_KEY:
                pair[KeyValue.VALUE] = encoded
            elif pair[KeyValue.KEY] == _ARROW_KEY:
                pair[KeyValue.VALUE] = self._arrow_schema(pair[KeyValue.VALUE], encoded)

    def _arrow_schema(self, stored: bytes, pandas_metadata: bytes) -> bytes:
        schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(stored)))
        if self.column is not None:
            schema = schema.append(pyarrow.field(self.column, pyarrow.int64()))
        schema = schema.with_metadata({**(schema.metadata or {}), _PANDAS_KEY: pandas_metadata})
        return base64.b64encode(schema.serialize())


def _pandas_metadata(file: Any) -> dict[str, Any]:
    """Metadata that pandas could not read either counts as none, and is copied as it is."""
    everywhere = {**(file.metadata.metadata or {}), **(file.schema_arrow.metadata or {})}
    try:
        metadata = json.loads(everywhere.get(_PANDAS_KEY, b"{}"))
    except (ValueError, RecursionError):
        return {}
    is_valid = isinstance(metadata, dict) and isinstance(metadata.get("columns", []), list)
    return metadata if is_valid else {}


def _range_index(metadata: dict[str, Any], rows: int) -> dict[str, Any] | None:
    match metadata.get("index_columns"):
        case [
            {"kind": "range", "start": int(start), "stop": int(stop), "step": int(step)} as index
        ]:
            # pandas ignores a range of the wrong length, so its labels were never the rows'.
            is_true = step != 0 and len(range(start, stop, step)) == rows
            return {**index} if is_true else {**index, "name": None}
    return None


def _add_leaf(original: Struct, name: str) -> None:
    schema = original[FileMetaData.SCHEMA]
    root = schema[0]
    root[SchemaElement.NUM_CHILDREN] = Int32(root[SchemaElement.NUM_CHILDREN] + 1)
    schema.append(
        {
            SchemaElement.TYPE: footer.INT64,
            SchemaElement.REPETITION_TYPE: footer.OPTIONAL,
            SchemaElement.NAME: name.encode(),
        }
    )
