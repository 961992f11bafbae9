"""The estimator's mean square error against k, beside Theorems 2 and 4."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.paper import COLOURS
from benchmarks.plots import drawing, legend_below
from benchmarks.report import Report
from nearsift.hashing import theory
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import Floats, Ragged
from nearsift.index.runtime.threads import usable_cores


class Pair(NamedTuple):
    words: str
    first: int
    second: int
    resemblance: float

    @property
    def shared(self) -> int:
        return round((self.first + self.second) * self.resemblance / (1 + self.resemblance))

    @property
    def union(self) -> int:
        return self.first + self.second - self.shared

    def copies(self, count: int) -> Ragged:
        """Pairs of sets with these sizes and this overlap. No two pairs share an element."""
        starts = np.arange(count, dtype=np.uint64) * self.union
        spans = ((0, self.first), (self.union - self.second, self.union))
        sets = [np.arange(*span, dtype=np.uint64) for span in spans]
        return Ragged.of([start + each for start in starts for each in sets])

    def variance(self, scheme: Scheme, hashes: int) -> float:
        return float(
            getattr(theory.variances(self.first, self.second, self.shared, hashes), scheme)
        )


#: The paper's Table 1: f1, f2 and R.
PAIRS = (
    Pair("HONG, KONG", 940, 948, 0.925),
    Pair("RIGHTS, RESERVED", 12_234, 11_272, 0.877),
    Pair("A, THE", 39_063, 42_754, 0.644),
    Pair("UNITED, STATES", 4_079, 3_981, 0.591),
    Pair("TOGO, GREENLAND", 231, 200, 0.528),
    Pair("ANTILLES, ALBANIA", 184, 275, 0.457),
    Pair("CREDIT, CARD", 2_999, 2_697, 0.285),
    Pair("COSTA, RICO", 773, 611, 0.234),
    Pair("LOW, PAY", 2_936, 2_828, 0.112),
    Pair("VIRUSES, ANTIVIRUS", 212, 152, 0.113),
    Pair("REVIEW, PAPER", 3_197, 1_944, 0.078),
    Pair("FUNNIEST, ADDICT", 68, 77, 0.028),
)
SCHEMES: tuple[Scheme, ...] = ("rotation", "improved")
HASHES = (4, 16, 64, 256, 1024, 4096, 16_384)
#: A seed costs more to set up than a trial, so each serves several pairs of fresh sets.
TRIALS_PER_SEED = 25
_SEEDS = 2000


def measure(pairs: Sequence[Pair], scheme: Scheme, hashes: int, seeds: int) -> Floats:
    """Return each pair's mean square error."""
    batches = [pair.copies(TRIALS_PER_SEED) for pair in pairs]
    errors = np.zeros(len(pairs))
    for seed in range(seeds):
        hasher = Hasher(scheme, 1, hashes, seed, "adjacent")
        for at, (pair, batch) in enumerate(zip(pairs, batches, strict=True)):
            sketches = hasher.sketches(batch)
            estimates = theory.estimate(sketches[::2], sketches[1::2])
            errors[at] += np.mean((estimates - pair.shared / pair.union) ** 2)
    return errors / seeds


def run(report: Report, plot: Path) -> None:
    report.heading("Mean square error")
    cells = list(product(SCHEMES, HASHES))
    with ThreadPoolExecutor(usable_cores()) as pool:
        errors = list(pool.map(lambda cell: measure(PAIRS, cell[0], cell[1], _SEEDS), cells))
    # Both are [pair, scheme, k].
    measured = np.transpose(errors).reshape(len(PAIRS), len(SCHEMES), len(HASHES))
    expected = np.reshape(
        [pair.variance(*cell) for pair in PAIRS for cell in cells], measured.shape
    )
    gaps = np.abs(measured / expected - 1)
    rows = [
        [pair.words, *(f"{each.max():.1%}" for each in gap), f"{ours[1, -1] / ours[0, -1]:.2f}"]
        for pair, gap, ours in zip(PAIRS, gaps, measured, strict=True)
    ]
    last = f"improved / rotation at k = {HASHES[-1]:,}"
    report.table(["pair", *(f"largest gap, {scheme}" for scheme in SCHEMES), last], rows)
    report.note(
        f"{gaps.size} points of {_SEEDS * TRIALS_PER_SEED:,} trials. Mean gap: {gaps.mean():.2%}."
    )
    report.at_most("Largest gap of a mean square error from theory, %", 100 * gaps.max(), 5)
    _draw(measured, expected, plot)


def _draw(measured: Floats, expected: Floats, plot: Path) -> None:
    with drawing(plot, 11, 7.5) as figure:
        grid = figure.subplots(3, 4, sharex=True)
        for axes, pair, ours, theirs in zip(grid.flat, PAIRS, measured, expected, strict=True):
            for scheme, points, line in zip(SCHEMES, ours, theirs, strict=True):
                axes.loglog(HASHES, line, color=COLOURS[scheme], label=f"{scheme}, theory")
                style = {"color": COLOURS[scheme], "fillstyle": "none"}
                axes.loglog(HASHES, points, "o", label=f"{scheme}, measured", **style)
            axes.set_title(f"{pair.words} (R = {pair.resemblance})", fontsize=9)
            axes.minorticks_off()
        figure.supylabel("mean square error", fontsize=10)
        for axes in grid[-1]:
            axes.set_xlabel("k")
        legend_below(figure, 4)
