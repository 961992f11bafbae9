import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.paper import error
from nearsift.hashing import theory
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.tokens import token_sets


@pytest.mark.parametrize(
    ("hashes", "rotation", "improved"), [(512, 9.25e-4, 7.35e-4), (4096, 8.81e-4, 4.83e-4)]
)
def test_known_values(hashes, rotation, improved):
    found = theory.variances(231, 200, 149, hashes)
    assert (found.rotation, found.improved) == pytest.approx((rotation, improved), rel=1e-3)


@pytest.mark.parametrize("sizes", [(1, 2, 1), (3, 3, 2), (68, 77, 4), (5000, 4000, 3000)])
@pytest.mark.parametrize("hashes", [1, 2, 100, 5000])
def test_theorem_5_is_the_gap_between_theorems_2_and_4(sizes, hashes):
    found = theory.variances(*sizes, hashes)
    assert found.gain >= 0
    assert found.rotation - found.improved == pytest.approx(found.gain, abs=1e-12)


@pytest.mark.parametrize(("elements", "bins"), [(0, 3), (1, 1), (5, 3), (282, 120), (60, 200)])
def test_occupancy_is_the_alternating_sum_in_exact_arithmetic(elements, bins):
    def exactly(full):
        terms = ((-1) ** s * math.comb(full, s) * (full - s) ** elements for s in range(full + 1))
        return float(Fraction(math.comb(bins, full) * sum(terms), bins**elements))

    expected = [exactly(full) for full in range(bins + 1)]
    assert theory.occupancy(elements, bins) == pytest.approx(expected, rel=1e-9, abs=1e-25)


@pytest.mark.parametrize("scheme", ["rotation", "improved"])
def test_tiny_sets_against_every_possible_outcome(scheme):
    """Elements 0 and 1 are shared and 2 is not. All often fall in one bin, as the paper omits."""
    bins = 4
    errors = []
    ways = list(itertools.product((1, -1), repeat=bins)) if scheme == "improved" else [[1] * bins]
    for places in itertools.product(range(bins), repeat=3):
        for order, way in itertools.product(itertools.permutations(range(3)), ways):
            least = {places[element]: element for element in order}
            paths = ([(at + way[at] * step) % bins for step in range(bins)] for at in range(bins))
            donors = [next(least[at] for at in path if at in least) for path in paths]
            errors.append((np.mean([donor != 2 for donor in donors]) - 2 / 3) ** 2)
    assert getattr(theory.variances(2, 3, 2, bins), scheme) == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("scheme", ["rotation", "improved", "classic"])
@pytest.mark.parametrize("hashes", [16, 256])
def test_the_kernels_err_as_much_as_the_theory_says(scheme, hashes):
    pairs = [pair for pair in error.PAIRS if pair.union < 400]
    assert len(pairs) == 4
    expected = [pair.variance(scheme, hashes) for pair in pairs]
    seeds = 200 if scheme == "classic" else 600
    tolerance = 0.08 if scheme == "classic" else 0.05
    assert error.measure(pairs, scheme, hashes, seeds) == pytest.approx(expected, rel=tolerance)


def test_the_pairs_are_built_to_the_papers_table():
    for pair in error.PAIRS:
        sets = pair.copies(2)
        first, second, other = (set(sets.row(row).tolist()) for row in range(3))
        assert (len(first), len(second)) == (pair.first, pair.second)
        assert len(first & second) / len(first | second) == pytest.approx(
            pair.resemblance, abs=1e-3
        )
        assert not other & (first | second)


def test_an_empty_set_resembles_nothing():
    empty, full = Hasher("improved", 4, 8, 1).sketches(token_sets([[], [1, 2]]))
    assert [theory.estimate(empty, empty), theory.estimate(full, full)] == [0, 1]


@pytest.mark.parametrize("arguments", [(0, 1, 0, 4), (3, 5, 4, 4), (3, 5, -1, 4), (3, 5, 1, 0)])
def test_impossible_sets_are_refused(arguments):
    with pytest.raises(ValueError, match="must be positive"):
        theory.variances(*arguments)
