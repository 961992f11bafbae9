"""Machine operations that numba has no name for. Only compiled code can call them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.jit.functions import Intrinsic
from nearsift.hashing.ragged import Bytes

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
