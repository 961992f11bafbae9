"""Turning a token or a shingle into an element: the uint64 that stands for it in a set."""

import numpy as np

from nearsift.hashing.intrinsics import load_word
from nearsift.hashing.jit import inline
from nearsift.hashing.mixing import GOLDEN, fold_product
from nearsift.hashing.ragged import Bytes

#: Strings are read a block at a time, so a buffer needs this many bytes after its last string.
BLOCK = 32

# Reading from BLOCK - n on gives a mask that keeps the first n bytes of a block.
_MASKS = np.repeat(np.array([0xFF, 0], np.uint8), BLOCK)
# Text is XORed with these and then multiplied. Each has a byte that UTF-8 never uses, so no text
# can equal one of them and make the product zero.
_FIRST = np.uint64(0xA0FF1D6478BD642F)
_SECOND = np.uint64(0xE7037EFEA0B428DB)
_THIRD = np.uint64(0x8EBC6AF09CFDC6E3)
_TENTH_OF_MAX, _LAST_DIGIT_OF_MAX = (np.uint64(part) for part in divmod(2**64 - 1, 10))


@inline
def element_of(buffer: Bytes, start: int, length: int) -> np.uint64:
    """Return the element for a UTF-8 string.

    A decimal number below 2^64, with no sign or leading zero, stands for its own value. Any other
    string is hashed.
    """
    if (np.uint8(buffer[start] - 48) <= 9) & (length > 0):
        plain, value = _decimal(buffer, start, length)
        if plain:
            return value
    return hash_of(buffer, start, length)


@inline
def _decimal(buffer: Bytes, start: int, length: int) -> tuple[bool, np.uint64]:
    value = np.uint64(0)
    if buffer[start] == 48 and length > 1:
        return False, value
    for position in range(start, start + length):
        digit = np.uint64(buffer[position]) - np.uint64(48)
        if digit > np.uint64(9) or value > _TENTH_OF_MAX:
            return False, value
        if value == _TENTH_OF_MAX and digit > _LAST_DIGIT_OF_MAX:
            return False, value
        value = value * np.uint64(10) + digit
    return True, value


@inline
def hash_of(buffer: Bytes, start: int, length: int) -> np.uint64:
    """Return the element for a string that is not a number.

    It is hashed in zero-padded blocks. Most shingles fit in one, so their length causes no branch.
    """
    state = np.uint64(length + 1) * GOLDEN
    while True:
        mask = BLOCK - min(length, BLOCK)
        first = load_word(buffer, start) & load_word(_MASKS, mask)
        second = load_word(buffer, start + 8) & load_word(_MASKS, mask + 8)
        third = load_word(buffer, start + 16) & load_word(_MASKS, mask + 16)
        fourth = load_word(buffer, start + 24) & load_word(_MASKS, mask + 24)
        front = fold_product(first ^ _FIRST, second ^ state)
        back = fold_product(third ^ _SECOND, fourth ^ state ^ _THIRD)
        state = front ^ back
        start += BLOCK
        length -= BLOCK
        if length <= 0:
            return state
