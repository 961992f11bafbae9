"""Arrays that grow with the sets. A caller may want them outside the heap."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.hashing.jit import kernel
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s, copy

Item = TypeVar("Item", bound=np.generic)
#: Returns a flat array of zeros, given its length and type, as `np.zeros` does.
Allocate = Callable[[int, DTypeLike], NDArray[Any]]

#: Long arrays are worked on this many items at a time, so that numpy's temporaries stay small.
CHUNK = 2**16


def read_only(array: NDArray[Item]) -> NDArray[Item]:
    """A kernel that is always given a read-only view is compiled once, for mapped files too."""
    view = array.view()
    view.flags.writeable = False
    return view


def moved(array: NDArray[Item], allocate: Allocate) -> NDArray[Item]:
    """Return a copy of a flat array, in memory from `allocate`."""
    target = allocate(len(array), array.dtype)
    target[:] = array
    return target


def full(count: int, value: int, allocate: Allocate) -> Int64s:
    array = allocate(count, np.int64)
    array.fill(value)
    return array


def blank_sets(sizes: Int64s, allocate: Allocate) -> Ragged:
    offsets = allocate(len(sizes) + 1, np.int64)
    sizes.cumsum(out=offsets[1:])
    return Ragged(allocate(int(offsets[-1]), np.uint64), offsets)


def copy_sets(source: Ragged, rows: Int64s, target: Ragged, places: Int64s) -> None:
    """Copy the given rows of `source` to the rows `places` of `target`, which have their sizes."""
    values = read_only(source.values)
    for first in range(0, len(rows), CHUNK):
        some = slice(first, first + CHUNK)
        starts = source.offsets[rows[some]]
        ends = source.offsets[rows[some] + 1]
        _copy_spans(values, starts, ends, target.values, target.offsets[places[some]])


def take(sets: Ragged, rows: Int64s, allocate: Allocate) -> Ragged:
    taken = blank_sets(sets.sizes_of(rows), allocate)
    copy_sets(sets, rows, taken, np.arange(len(rows)))
    return taken


@kernel
def _copy_spans(
    source: UInt64s, starts: Int64s, ends: Int64s, target: UInt64s, places: Int64s
) -> None:
    """Copy source[starts[i]:ends[i]] to target[places[i]:]. All arrays are flat."""
    for span in range(len(starts)):
        copy(source[starts[span] : ends[span]], target[places[span] :])
