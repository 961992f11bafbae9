"""A program's tables as the matcher reads them, and its matches as such a table."""

import os
from collections.abc import Mapping
from itertools import chain
from typing import Any

from nearsift import _frames
from nearsift._values import each_of
from nearsift.hashing.ragged import Int64s
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.options import Options
from nearsift.index.formats.paths import Path
from nearsift.index.matching.columns import output_names
from nearsift.index.matching.matcher import Matches
from nearsift.index.model.errors import InvalidDocumentError, InvalidRequestError, quote


class Columns:
    """A data frame, or a list of dicts or of strings, read a column at a time."""

    def __init__(self, given: Any, side: str, options: Options) -> None:
        #: A narwhals DataFrame, or None for a list.
        self.frame: Any = None
        self._lists: dict[str, list[Any]] = {}
        if isinstance(given, str | os.PathLike):
            raise InvalidRequestError(
                f"{side} should be a table or a list, not a path: read the file first, "
                "or run nearsift match on it"
            )
        if _frames.is_frame(given):
            self.frame = _frames.wrap(given)
            self._keys = list(self.frame.columns)
            size = len(self.frame)
        else:
            # A pyarrow array would yield scalars of its own.
            values = (
                given.to_pylist() if hasattr(given, "to_pylist") else list(each_of(given, side))
            )
            are_dicts = {issubclass(kind, Mapping) for kind in set(map(type, values))}
            if are_dicts == {False}:
                self._lists = {"text": values}
                options = Options(in_python=True)
            elif False in are_dicts:
                raise InvalidRequestError(f"{side} should hold only dicts, or only strings")
            else:
                keys = dict.fromkeys(chain.from_iterable(values))
                self._lists = {str(key): [each.get(key) for each in values] for key in keys}
            self._keys = list(self._lists)
            size = len(values)
        #: The name of the id's column, or a path, or None.
        self._id: str | None = None
        self.texts: list[str] = []
        if size or self._keys:
            try:
                self._read(options)
            except InvalidDocumentError as error:
                raise InvalidDocumentError(f"{side}: {error.message}") from None
        #: The names of the fields, apart from the id's.
        self.names = [name for name in self._keys if name != self._id]
        #: A pandas index, whose labels stand in for ids. A list's `index` is a method.
        self._labels = given.index if hasattr(getattr(given, "index", None), "take") else None

    def sort_keys(self, rows: list[int]) -> list[str]:
        if not rows:
            return []
        columns = [self.values(name, rows) for name in sorted(self.names)]
        return list(map(repr, zip(*columns, self.ids(rows), strict=True)))

    def ids(self, rows: list[int]) -> list[Any]:
        if self._id is not None:
            return self.values(self._id, rows)
        return rows if self._labels is None else self._labels.take(rows).tolist()

    def values(self, name: str, rows: list[int] | None = None) -> list[Any]:
        """Return the values of a field or a path, in these rows or else in all."""
        if name not in self._keys:
            return self._follow(name, rows)
        if self.frame is not None:
            column = self.frame.get_column(name)
            return _frames.values(column if rows is None else column[rows])
        cells = self._lists[name]
        return cells if rows is None else list(map(cells.__getitem__, rows))

    def series(self, rows: Int64s, names: Mapping[str, str], id_name: str, backend: Any) -> Any:
        """Return these rows as narwhals Series of a library, by their new names."""
        import narwhals

        wanted = {id_name: self._id, **{column: name for name, column in names.items()}}
        is_alike = self.frame is not None and self.frame.implementation is backend
        taken = narwhals.maybe_reset_index(self.frame[rows]) if is_alike else None
        found = {}
        for column, name in wanted.items():
            if taken is not None and name in self._keys:
                found[column] = taken.get_column(name)
            else:
                values = (
                    self.ids(rows.tolist()) if name is None else self.values(name, rows.tolist())
                )
                found[column] = _new_series(column, values, backend)
        return found

    def _read(self, options: Options) -> None:
        fields = Fields(options, tabular=True)
        layout = fields.layout(tuple(self._keys))
        self._id = layout.id
        names = layout.texts or (str(layout.tokens),)
        columns = [
            [each if type(each) is str else _as_text(each, name) for each in self.values(name)]
            for name in names
        ]
        rows = zip(*columns, strict=True)
        self.texts = columns[0] if len(columns) == 1 else list(map("\n".join, rows))
        try:
            "".join(text for text in self.texts if not text.isascii()).encode()
        except UnicodeEncodeError:
            raise InvalidDocumentError("a text has half of a surrogate pair") from None
        if self._id is not None and self._id not in self._keys:
            self._follow(self._id, None)

    def _follow(self, name: str, rows: list[int] | None) -> list[Any]:
        """With all rows, refuse a path that none of them has, since it is probably misspelt."""
        path = Path.parse(name, may_build=True)
        assert path is not None
        roots = [root for root in self._keys if root in path.names]
        found = []
        is_missed = False
        for cells in zip(*(self.values(root, rows) for root in roots), strict=True):
            try:
                found.append(path.find(dict(zip(roots, map(_unwrapped, cells), strict=True))))
            except KeyError:
                found.append(None)
                is_missed = True
        if rows is None and is_missed and all(value is None for value in found):
            raise InvalidDocumentError(f"no record has the field {quote(name)}")
        return found


def side_by_side(left: Columns, right: Columns, matches: Matches) -> Any:
    """Return a table of the left one's type. Columns keep their types."""
    left_names, right_names = output_names(left.names, right.names)
    if left.frame is None:
        left_rows = matches.left.tolist()
        right_rows = matches.right.tolist()
        columns = {
            "left_id": left.ids(left_rows),
            "right_id": right.ids(right_rows),
            "score": matches.scores.tolist(),
            **{column: left.values(name, left_rows) for name, column in left_names.items()},
            **{column: right.values(name, right_rows) for name, column in right_names.items()},
        }
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    import narwhals

    backend = left.frame.implementation
    of_left = left.series(matches.left, left_names, "left_id", backend)
    of_right = right.series(matches.right, right_names, "right_id", backend)
    leading = {
        "left_id": of_left["left_id"],
        "right_id": of_right["right_id"],
        "score": narwhals.new_series("score", matches.scores, backend=backend),
    }
    # narwhals.from_dict would turn pandas' own dtypes into numpy's.
    named = (leading | of_left | of_right).items()
    frames = [series.alias(name).to_frame() for name, series in named]
    return narwhals.concat(frames, how="horizontal").to_native()


def _new_series(name: str, values: list[Any], backend: Any) -> Any:
    import narwhals

    if backend.is_pandas_like() and set(map(type, values)) == {int, type(None)}:
        # pandas would make floats of these, which changes large ids.
        pandas = backend.to_native_namespace()
        return narwhals.from_native(pandas.Series(pandas.array(values)), series_only=True)
    try:
        return narwhals.new_series(name, values, backend=backend)
    except (TypeError, ValueError, OverflowError):
        raise InvalidDocumentError(
            f"the values for {quote(name)} do not fit one column of {backend}: "
            "give both tables as one type"
        ) from None


def _as_text(value: Any, name: str) -> str:
    value = _unwrapped(value)
    if isinstance(value, list | tuple):
        return " ".join(_as_text(item, name) for item in value)
    if isinstance(value, Mapping | bytes | set | frozenset):
        raise InvalidDocumentError(f"{quote(name)} holds a {type(value).__name__}, not text")
    # pandas has NA and NaT for missing values, and NaN is not equal to itself.
    if value is None or type(value).__name__ in ("NAType", "NaTType") or value != value:
        return ""
    # pandas turns a column of integers into floats if one of them is missing.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _unwrapped(value: Any) -> Any:
    """pandas holds a list as a numpy array."""
    return value.tolist() if hasattr(value, "tolist") else value
