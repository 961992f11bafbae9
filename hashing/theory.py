"""The resemblance estimator and its variance. Nothing here is stored.

Symbols and theorems are those of Shrivastava and Li, "Improved Densification of One Permutation
Hashing", UAI 2014. Two sets have f1 and f2 elements, share a of them, and are hashed into k bins.
The size of the paper's universe, D, is here 2^64, which is as good as infinite.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing.ragged import Floats, UInt64s
from nearsift.hashing.schemes import EMPTY

_NEGLIGIBLE = 1e-30


class Variances(NamedTuple):
    """The estimator's variance under each scheme. It is unbiased, so this is also its MSE."""

    rotation: float
    improved: float
    #: rotation - improved, by a formula of its own.
    gain: float
    classic: float


def estimate(left: UInt64s, right: UInt64s) -> Floats:
    """R-hat: the share of equal hashes in sketches uint64[..., k]. An empty set matches nothing."""
    shares: Floats = ((left == right) & (left != EMPTY)).mean(axis=-1)
    return shares


def occupancy(elements: int, bins: int) -> Floats:
    """Return float64[bins + 1]: the chance that the elements fill exactly m bins, for each m.

    The paper gives this as an alternating sum, whose terms are so much larger than their total
    that floating point loses it. Here elements arrive one by one, each to a full bin or an empty
    one, so every term is positive.
    """
    chances = np.zeros(bins + 2)
    chances[0] = 1
    staying = np.arange(bins + 1) / bins
    low = 0
    high = 1
    for _ in range(elements):
        moving = chances[low:high] * (1 - staying[low:high])
        chances[low:high] *= staying[low:high]
        chances[low + 1 : high + 1] += moving
        high += chances[high] > 0
        # Only the chances near the mean matter. Skipping the rest keeps the cost of a step near
        # the square root of `bins`.
        while chances[low] < _NEGLIGIBLE:
            low += 1
        while chances[high - 1] < _NEGLIGIBLE:
            high -= 1
    return chances[:-1]


def variances(first: int, second: int, shared: int, hashes: int) -> Variances:
    """For sets of `first` and `second` elements, of which `shared` are in both."""
    if min(first, second, hashes) < 1 or not 0 <= shared <= min(first, second):
        raise ValueError("the sizes and hashes must be positive, and the sets hold what they share")
    union = first + second - shared
    resemblance = shared / union
    # R * R-tilde: the chance that two different full bins both match.
    both = resemblance * (shared - 1) / max(1, union - 1)
    chances = occupancy(union, hashes)[1:]
    k = float(hashes)
    full = np.arange(1, k + 1)  # m
    empty = k - full  # N_emp

    # Theorem 2.
    a = 2 * chances @ (empty / (full + 1))
    b = (k + 1) * chances @ ((full - 1) / (full + 1))
    rotation = (resemblance + a * resemblance + b * both) / k - resemblance**2

    # Theorem 4.
    a = chances @ (empty * (4 * k - empty + 1) / (2 * (full + 1)))
    cubic = 2 * k**3 + empty**2 - empty * (2 * k**2 + 2 * k + 1) - 2 * k
    b = chances @ (cubic / (2 * (full + 1)))
    improved = resemblance / k + (a * resemblance + b * both) / k**2 - resemblance**2

    # Theorem 5.
    gains = chances * empty * (empty - 1) / (2 * k**2 * (full + 1)) * (resemblance - both)

    # Theorems 4 and 5 assume m > 1. With one full bin the two schemes are the same, so the term
    # for m = 1 is taken out of the gain and given back to the improved variance.
    return Variances(
        rotation=float(rotation),
        improved=float(improved + gains[0]),
        gain=float(gains[1:].sum()),
        classic=resemblance * (1 - resemblance) / k,
    )
