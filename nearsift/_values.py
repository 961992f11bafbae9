"""Converting Python values to the API's types. Both back ends get these, so they behave alike."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeVar

import msgspec

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidDocumentError, InvalidRequestError
from nearsift.index.model.rewording import reworded
from nearsift.index.model.settings import LARGEST_SHINGLE, Analyzer, Shingle

Value = TypeVar("Value")

_FAULTS = (msgspec.MsgspecError, TypeError, ValueError, OverflowError, RecursionError)


class CsrMatrix(Protocol):
    """A matrix such as scipy.sparse.csr_array. If it has `data`, its stored zeros are left out."""

    @property
    def indptr(self) -> Any: ...

    @property
    def indices(self) -> Any: ...


class Table(Protocol):
    """A pandas, Polars or pyarrow table."""

    @property
    def columns(self) -> Any: ...


def convert(value: object, kind: type[Value], error: type[InvalidRequestError]) -> Value:
    """Check a value as its JSON would be checked. Sets, tuples and numpy values are accepted."""
    try:
        try:
            converted = msgspec.convert(value, kind)
            msgspec.json.encode(converted)
        except _FAULTS:
            # Try again with built-in types. Making those is slower, so it is not tried first.
            converted = msgspec.convert(_builtins(value), kind)
            msgspec.json.encode(converted)
    except _FAULTS as fault:
        raise error(reworded(fault)) from None
    return converted


def to_fields(value: object) -> dict[str, Any]:
    """Return a record with only the types that JSON has."""
    try:
        return convert(_builtins(value), dict[str, Any], InvalidDocumentError)
    except _FAULTS as fault:
        raise InvalidDocumentError(reworded(fault)) from None


def as_dict(document: Document) -> dict[str, Any]:
    fields = msgspec.structs.asdict(document)
    return {name: value for name, value in fields.items() if value is not None}


def field_names(given: str | Sequence[str] | None) -> list[str]:
    """One name may stand for a list of one. pandas numbers the columns that have no names."""
    names = [given] if isinstance(given, str | int) else given or []
    return list(map(str, convert(names, list[str | int], InvalidRequestError)))


def to_shingle(given: Any) -> Shingle:
    """Take "char:4", or a dict with a unit, a size or both."""
    try:
        if isinstance(given, str):
            unit, _, size = given.partition(":")
            given = {"unit": unit, "size": int(size)}
        default = Analyzer().as_settings()["shingle"]
        return convert({**default, **given}, Shingle, InvalidRequestError)
    except (InvalidRequestError, TypeError, ValueError):
        raise InvalidRequestError(
            f'shingle: should be like "word:3" or "char:4", with a size up to {LARGEST_SHINGLE}'
        ) from None


def each_of(values: Iterable[Value], what: str) -> Iterator[Value]:
    """Refuse one value where many are meant: "abc" is not the ids a, b and c."""
    if hasattr(values, "indptr"):
        raise InvalidRequestError("for a sparse matrix, use add_csr or search_csr")
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InvalidRequestError(
            f"{what} should be a list or other iterable, not one {type(values).__name__}"
        )
    return iter(values)


def rows_of(matrix: CsrMatrix) -> Iterator[list[int]]:
    """Return the columns of each row's nonzero values."""
    source: Any = matrix
    if getattr(source, "format", "csr") != "csr" or not hasattr(source, "indptr"):
        raise InvalidRequestError("the matrix should be in CSR format: call its tocsr()")
    if not getattr(source, "has_canonical_format", True):
        source = source.copy()
        source.sum_duplicates()
    import numpy as np

    ends = np.asarray(source.indptr)
    columns = np.asarray(source.indices)
    kept = np.asarray(getattr(source, "data", np.ones(len(columns), np.bool_))) != 0
    are_integers = all(
        each.ndim == 1 and (each.dtype.kind in "iu" or not each.size) for each in (ends, columns)
    )
    if not (are_integers and len(ends) and kept.shape == columns.shape):
        raise InvalidRequestError(
            "indptr and indices should be flat arrays of integers, and data as long as indices"
        )
    if ends[0] < 0 or ends[-1] > len(columns) or (ends[1:] < ends[:-1]).any():
        raise InvalidRequestError("indptr should ascend, and stay within indices")
    return (columns[row][kept[row]].tolist() for row in map(slice, ends, ends[1:]))


def _builtins(value: object) -> object:
    return msgspec.to_builtins(value, builtin_types=(bytes, bytearray), enc_hook=_plain)


def _plain(value: Any) -> object:
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas has these for missing values.
        return None
    if type(value).__name__ in ("Interval", "Period"):
        return str(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range | type({}.keys())):
        return list(value)
    raise TypeError(f"a value of type {type(value).__name__} has no form in JSON")
