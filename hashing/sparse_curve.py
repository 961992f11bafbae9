"""The LSH curve for short sets, which densified hashes find less often than `curve` says.

A short set leaves most bins empty, so each element lends its hash to many bins. The share of the
bins that belongs to a pair's common elements is then not their score, but varies around it. A pair
with an unlucky share is missed in every table at once.

The model gives that share a beta distribution, and averages the curve over it. A test holds the
result against the real hashes.
"""

import math

import numpy as np

from nearsift.hashing import curve
from nearsift.hashing.layout import HASHES_PER_PAIR
from nearsift.hashing.parameters import Scheme

#: The model is an approximation, so its variance is raised by this much to stay on the safe side.
_SAFETY = 1.2
#: Where the distribution is evaluated, in standard deviations of the share's log-odds.
_GRID = np.linspace(-8, 8, 161)


def candidate_probability(
    score: float, size: int, scheme: Scheme, hashes_per_table: int, tables: int
) -> float:
    """The least chance that a set of `size` elements shares a bucket with one of this score.

    The other set is at its hardest to find when it is a subset, so the union has `size` elements.
    """
    independent = curve.candidate_probability(score, hashes_per_table, tables)
    if scheme in ("rehash", "classic") or not 1e-6 < score < 1 or size == 0:
        return independent
    bins = hashes_per_table * tables
    empty = math.exp(-size / bins)
    variance = _SAFETY * _excess_variance(size, bins, empty, scheme)
    if variance < 1e-6:
        return independent
    shares, weights = _beta(score, concentration=max(0.1, 1 / variance - 1))

    # Two adjacent bins act as one hash when they borrow from the same element.
    as_one = empty if scheme == "rotation" else empty / 2
    pairs = hashes_per_table // HASHES_PER_PAIR
    pair_collides = as_one * shares + (1 - as_one) * shares**2
    table_collides = pair_collides**pairs * shares ** (hashes_per_table - 2 * pairs)
    missed = float(weights @ (1 - table_collides) ** tables)
    return max(0.0, min(independent, 1 - missed))


def _excess_variance(size: int, bins: int, empty: float, scheme: Scheme) -> float:
    """How much more the share of equal hashes varies than with independent ones, over J(1 - J).

    `empty` is the share of the bins that no element falls in.
    """
    mean_owned = 1 / (1 - empty)
    gap_variance = empty * mean_owned**2
    # Under `improved`, a full bin owns about half of the gap on each side.
    improved_variance = (gap_variance + empty * mean_owned) / 2
    owned_variance = gap_variance if scheme == "rotation" else improved_variance
    same_owner = (owned_variance + mean_owned**2) / (mean_owned * bins)
    return same_owner - 1 / size - 1 / bins


def _beta(mean: float, concentration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points of a beta distribution, and their weights."""
    alpha = mean * concentration
    beta = (1 - mean) * concentration
    deviation = math.sqrt(1 / alpha + 1 / beta + 1 / alpha**2 + 1 / beta**2)
    log_odds = math.log(alpha / beta) + deviation * _GRID
    log_share = -np.logaddexp(0, -log_odds)
    log_density = alpha * log_share + beta * (log_share - log_odds)
    weights = np.exp(log_density - log_density.max())
    return np.exp(log_share), weights / weights.sum()
