"""Arrays whose size follows the number of elements. A caller may want them outside the heap."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.hashing.jit import kernel
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s, copy

Item = TypeVar("Item", bound=np.generic)
#: Returns a flat array of zeros, given its length and type, as `np.zeros` does.
Allocate = Callable[[int, DTypeLike], NDArray[Any]]


def read_only(array: NDArray[Item]) -> NDArray[Item]:
    """A kernel that is always given a read-only view is compiled once, for mapped files too."""
    view = array.view()
    view.flags.writeable = False
    return view


def blank_sets(sizes: Int64s, allocate: Allocate) -> Ragged:
    offsets = np.append(0, sizes.cumsum())
    return Ragged(allocate(int(offsets[-1]), np.uint64), offsets)


def copy_sets(source: Ragged, rows: Int64s, target: Ragged, places: Int64s) -> None:
    """Copy the given rows of `source` to the rows `places` of `target`, which have their sizes."""
    starts = source.offsets[rows]
    ends = source.offsets[rows + 1]
    _copy_spans(read_only(source.values), starts, ends, target.values, target.offsets[places])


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
