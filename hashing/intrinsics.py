"""Machine operations that numba has no name for. Only compiled code can call them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.jit.functions import Intrinsic
from nearsift.hashing.ragged import Bytes, Int64s, UInt64s

#: The number of bits that are set in a word.
count_ones: Callable[[np.uint64], int] = Intrinsic("count_ones")
#: The C-order array at an address, given its shape and item type. Its owner must outlive it.
array_at: Callable[[int, tuple[int, ...], type], NDArray[Any]] = Intrinsic("array_at")
#: `first if condition else second`, which the compiler may not turn into a branch.
choose: Callable[[bool, np.uint64, np.uint64], np.uint64] = Intrinsic("choose")
#: The high and low words of a 128-bit product.
multiply_wide: Callable[[np.uint64, np.uint64], tuple[np.uint64, np.uint64]] = Intrinsic(
    "multiply_wide"
)
#: Read or write the eight bytes at any position as a little-endian word.
load_word: Callable[[Bytes, int], np.uint64] = Intrinsic("load_word")
store_word: Callable[[Bytes, int, np.uint64], None] = Intrinsic("store_word")
#: Start fetching an item into the cache. A position out of bounds is harmless.
prefetch: Callable[[NDArray[Any], int], None] = Intrinsic("prefetch")
#: The index of a word's lowest set bit, or 64 if none is set.
trailing_zeros: Callable[[np.uint64], int] = Intrinsic("trailing_zeros")

# These two treat the 64 counters from a position, a multiple of 64, as one vector.
#: (counters, position, bitsets, starts). Add to each counter its bit in each of several bitsets.
#: `starts` holds the index in `bitsets` of each one's first word.
add_bits: Callable[[NDArray[Any], int, UInt64s, Int64s], None] = Intrinsic("add_bits")
#: (counters, position, least). A word with a bit set for each counter that is at least `least`.
at_least: Callable[[NDArray[Any], int, int], np.uint64] = Intrinsic("at_least")

#: These treat so many bytes, from any position, as one vector. All must lie inside the array.
#: LLVM splits the vector into as many registers as the processor needs.
WINDOW = 64
#: (buffer, position, low, high). A word with a bit set for each byte from `low` to `high`.
#: If `high` is the smaller, the range wraps round from 255 to 0.
bytes_between: Callable[[Bytes, int, int, int], np.uint64] = Intrinsic("bytes_between")
#: (source, position, target, position)
copy_window: Callable[[Bytes, int, Bytes, int], None] = Intrinsic("copy_window")
#: (buffer, position, byte)
fill_window: Callable[[Bytes, int, int], None] = Intrinsic("fill_window")
#: (buffer, position). Put ASCII letters in lower case, and blank all other ASCII but the digits.
fold_ascii_window: Callable[[Bytes, int], None] = Intrinsic("fold_ascii_window")
