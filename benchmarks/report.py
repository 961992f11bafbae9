"""Markdown tables, and ratios held against their targets."""

import statistics
from collections.abc import Iterable, Sequence


class Report:
    def __init__(self) -> None:
        self._verdicts: list[tuple[str, str, str, bool]] = []

    def heading(self, text: str) -> None:
        print(f"\n## {text}", flush=True)

    def note(self, text: str) -> None:
        print(f"\n{text}", flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
        self.note("\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]))

    def at_least(self, what: str, measured: float, target: float) -> None:
        self._verdicts.append((what, f"{measured:.4g}", f"at least {target}", measured >= target))

    def at_most(self, what: str, measured: float, target: float) -> None:
        self._verdicts.append((what, f"{measured:.3g}", f"at most {target}", measured <= target))

    def conclude(self) -> bool:
        """Print the verdicts, and say whether every target was met."""
        self.heading("Targets")
        rows = [(*cells, "met" if met else "**missed**") for *cells, met in self._verdicts]
        self.table(["", "measured", "target", ""], rows)
        return all(met for *_, met in self._verdicts)


def ratio(upper: Sequence[float], lower: Sequence[float]) -> float:
    """The median of each round's own ratio, which a slow spell of the machine moves least."""
    return statistics.median(a / b for a, b in zip(upper, lower, strict=True))


def spread(values: Sequence[float]) -> str:
    """The median and the range."""
    return f"{statistics.median(values):,.0f} ({min(values):,.0f} to {max(values):,.0f})"
