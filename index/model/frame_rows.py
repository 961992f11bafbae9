"""A base for replies that data frames take as rows, as in `pandas.DataFrame(result.hits)`."""

import dataclasses
import functools
from typing import Any

import msgspec


class _FieldsOfDataclass:
    """pandas and Polars know dataclasses by this attribute. It is slow to make, so that waits."""

    def __get__(self, _: object, kind: type[msgspec.Struct]) -> dict[str, Any]:
        return _fields(kind)


@functools.cache
def _fields(kind: type[msgspec.Struct]) -> dict[str, Any]:
    fields = [(field.name, field.type) for field in msgspec.structs.fields(kind)]
    twin = dataclasses.make_dataclass(kind.__name__, fields)
    return {field.name: field for field in dataclasses.fields(twin)}


class FrameRow(msgspec.Struct, gc=False):
    __dataclass_fields__ = _FieldsOfDataclass()
