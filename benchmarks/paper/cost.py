"""Hashing time against d and KL: O(d + KL) beside the O(dKL) of classic minwise hashing."""

from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.harness import timed
from benchmarks.paper import COLOURS
from benchmarks.plots import drawing, legend_below
from benchmarks.report import Report
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import Ragged

SIZES = (16, 64, 256, 1024, 4096, 16_384)
#: Where one of d and KL stays while the other varies.
_HELD = 256
_SETS = 32
_TURNS = 15

#: Microseconds a set, by scheme, d and KL.
Times = dict[tuple[Scheme, int, int], float]


def run(report: Report, plot: Path) -> None:
    report.heading("Hashing time")
    shapes = [(each, _HELD) for each in SIZES] + [(_HELD, each) for each in SIZES]
    small = 64
    large = 4096
    times: Times = {}
    for elements, hashes in dict.fromkeys([*shapes, (small, small), (large, large)]):
        times |= _measure(elements, hashes)
    rows = []
    for d, k in [(small, small), (_HELD, _HELD), (large, _HELD), (_HELD, large), (large, large)]:
        lead = times["classic", d, k] / times["improved", d, k]
        rows.append(
            [f"{d:,}", f"{k:,}", *(f"{times[each, d, k]:,.2f}" for each in COLOURS), f"{lead:,.0f}"]
        )
    report.table(["d", "KL", *(f"{each}, µs" for each in COLOURS), "classic / improved"], rows)
    # With d and KL both n times as large, time grows as a power of n: 1 for a sum, 2 for a product.
    powers = {
        each: np.log(times[each, large, large] / times[each, small, small]) / np.log(large / small)
        for each in COLOURS
    }
    report.note("Powers of growth: " + ", ".join(f"{s} {p:.2f}" for s, p in powers.items()) + ".")
    report.at_most("Power of growth, improved", powers["improved"], 1.2)
    report.at_least("Power of growth, classic", powers["classic"], 1.8)
    _draw(times, plot)


def _measure(elements: int, hashes: int) -> Times:
    """The schemes take turns, and each keeps its best."""
    values = np.random.default_rng(1).integers(2**64, size=_SETS * elements, dtype=np.uint64)
    sets = Ragged(values, np.arange(_SETS + 1) * elements)
    hashers = {scheme: Hasher(scheme, 1, hashes, 1) for scheme in COLOURS}
    turns: dict[Scheme, list[float]] = {scheme: [] for scheme in COLOURS}
    for _, scheme in product(range(_TURNS), COLOURS):
        turns[scheme].append(timed(hashers[scheme].sketches, sets)[0])
    return {(scheme, elements, hashes): min(turns[scheme]) / _SETS * 1e6 for scheme in COLOURS}


def _draw(times: Times, plot: Path) -> None:
    with drawing(plot, 9, 4) as figure:
        by_elements, by_hashes = figure.subplots(1, 2, sharey=True)
        for scheme, colour in COLOURS.items():
            style = {"color": colour, "marker": "o", "label": scheme}
            by_elements.loglog(SIZES, [times[scheme, each, _HELD] for each in SIZES], **style)
            by_hashes.loglog(SIZES, [times[scheme, _HELD, each] for each in SIZES], **style)
        by_elements.set(xlabel=f"elements d, at KL = {_HELD}", ylabel="µs a set")
        by_hashes.set(xlabel=f"hashes KL, at d = {_HELD}")
        legend_below(figure, 4)
