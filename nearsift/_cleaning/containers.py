"""The lists, tables and series that a program gives to be cleaned."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nearsift import _frames
from nearsift._values import each_of
from nearsift.hashing.ragged import Flags
from nearsift.index.model.errors import InvalidRequestError

#: The method that turns each library's series into a list.
_LISTING = {"pandas": "tolist", "polars": "to_list", "pyarrow": "to_pylist"}


class Container:
    """It has either `frame`, a narwhals DataFrame, or `items`. `name` is for messages."""

    def __init__(self, given: Any, name: str) -> None:
        if isinstance(given, str | os.PathLike):
            raise InvalidRequestError(
                f"{name} should be a list or a table, not one {type(given).__name__}: "
                "put a text in a list, or read a file with nearsift.read(path)"
            )
        self.name = name
        self.frame: Any = None
        self.items: list[Any] = []
        self._library = _library_of(given)
        self._is_lazy = self._library == "polars" and hasattr(given, "collect")
        self._given = given.collect() if self._is_lazy else given
        if _frames.is_frame(given):
            is_pandas = self._library == "pandas"
            self.frame = _frames.wrap(_with_plain_names(given) if is_pandas else self._given)
        elif self._library is not None and hasattr(type(given), _LISTING[self._library]):
            self.items = getattr(given, _LISTING[self._library])()
        elif self._library is not None or hasattr(given, "columns"):
            # Iterating over it would give something else than its rows, such as its columns' names.
            library = type(given).__module__.partition(".")[0]
            raise InvalidRequestError(
                f"{name} is a {type(given).__name__} of {library}: give a list, "
                "or a table or series of pandas, Polars or pyarrow"
            )
        else:
            self.items = list(each_of(given, name))

    def __len__(self) -> int:
        return len(self.items if self.frame is None else self.frame)

    def column(self, name: str) -> list[Any]:
        return _frames.values(self.frame.get_column(name))

    def records(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield a table's rows, with only these columns."""
        rows = zip(*map(self.column, names), strict=True)
        return (dict(zip(names, row, strict=True)) for row in rows)

    def filtered(self, mask: Flags) -> Any:
        """Return the rows where `mask` is true. Any iterable of another kind becomes a list."""
        given = self._given
        if self._library == "pandas":
            return given.take(np.flatnonzero(mask))
        if self._library == "polars":
            kept = given.filter(mask) if len(mask) else given.clone()
            return kept.lazy() if self._is_lazy else kept
        if self._library == "pyarrow":
            return _filter_arrow(given, mask)
        if isinstance(given, np.ndarray):
            return given[mask]
        items = [self.items[position] for position in np.flatnonzero(mask).tolist()]
        return tuple(items) if isinstance(given, tuple) else items


def _with_plain_names(table: Any) -> Any:
    """Give a pandas table's columns and index levels distinct names, without copying its data.

    A column of several levels is known by them all, as in "a.b". Repeated names are numbered.
    """
    levels = (name if isinstance(name, tuple) else [name] for name in table.columns)
    table = table.copy(deep=False)
    table.columns = _numbered([".".join(filter(None, map(str, each))) for each in levels])
    table.index = table.index.set_names(
        _numbered([None if name is None else str(name) for name in table.index.names])
    )
    return table


def _numbered(names: Sequence[str | None]) -> list[str | None]:
    counts = Counter(names)
    return [
        name if name is None or counts[name] == 1 else f"{name} ({number})"
        for number, name in enumerate(names, 1)
    ]


def _library_of(value: object) -> str | None:
    libraries = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((each for each in libraries if each in _LISTING), None)


def _filter_arrow(given: Any, mask: Flags) -> Any:
    import pyarrow

    try:
        return given.filter(pyarrow.array(mask))
    except pyarrow.ArrowNotImplementedError:
        pass  # It cannot filter some types, such as string_view, but it can slice any.
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    runs = [given[:0], *(given[start:end] for start, end in edges.tolist())]
    if isinstance(given, pyarrow.Table):
        return pyarrow.concat_tables(runs)
    if isinstance(given, pyarrow.RecordBatch):
        return pyarrow.concat_batches(runs)
    if isinstance(given, pyarrow.ChunkedArray):
        return pyarrow.chunked_array([chunk for run in runs for chunk in run.chunks], given.type)
    return pyarrow.concat_arrays(runs)
