"""What `tune` has measured and what it advises, for people and as JSON."""

import json
from collections.abc import Sequence

from nearsift.cli import output
from nearsift.hashing.parameters import Scheme
from nearsift.index.evaluation.tuning import Trial, Tuner

_HEADER = (
    "",
    "scheme",
    "K",
    "L",
    "recall",
    "of pairs",
    "at least",
    "candidates",
    "add, µs",
    "search, µs",
    "bytes",
)


class Advice:
    def __init__(
        self, tuner: Tuner, trials: list[Trial], schemes: Sequence[Scheme], sampled: int, total: int
    ) -> None:
        self._tuner = tuner
        self._trials = trials
        self._sampled = sampled
        self._total = total
        self._chosen = tuner.choose(trials, total / sampled) if tuner.can_judge else None
        #: None if no trial is good enough.
        self.settings = None if tuner.can_judge else tuner.by_curve(schemes).model_dump()
        if self._chosen is not None:
            self.settings = self._chosen.settings.model_dump(exclude={"recall"})

    def as_json(self) -> dict[str, object]:
        return {
            "documents": self._total,
            "sampled": self._sampled,
            "queries": self._tuner.queries,
            "matched": self._tuner.matched,
            "judged": self._tuner.can_judge,
            "trials": list(map(_as_json, self._trials)),
            "settings": self.settings,
        }

    def show(self) -> None:
        tuner = self._tuner
        output.show(
            f"Sampled {self._sampled:,} of {output.counted(self._total, 'document')}, "
            f"and searched for {tuner.queries:,}.",
            f"With a match at {tuner.wanted.threshold}, exact copies aside: {tuner.matched:,}.",
            "",
        )
        rows = [_row(trial, trial is self._chosen) for trial in self._trials]
        output.show_table(_HEADER, rows, left=(0, 1))
        if self.settings is not None:
            output.show("", *self._verdict(), json.dumps(self.settings))

    def _verdict(self) -> list[str]:
        recall = self._tuner.wanted.recall
        if self._tuner.can_judge:
            return [f"Of the quickest that reach a recall of {recall}, * takes the least memory:"]
        more = "Raise --sample" if self._sampled < self._total else "Bring more data"
        return [
            f"Too few matches to judge: showing a recall of {recall} takes "
            f"{self._tuner.needed:,} documents with a match.",
            f"{more}, or lower --threshold or --recall. These settings are from theory alone:",
        ]


def _row(trial: Trial, is_chosen: bool) -> list[str]:
    settings = trial.settings
    recalls = ["-"] * 3
    if trial.per_query and trial.per_pair:
        recalls = [
            f"{each:.4f}"
            for each in (trial.per_query.value, trial.per_pair.value, trial.sure_recall)
        ]
    return [
        "*" * is_chosen,
        *map(str, (settings.scheme, settings.hashes_per_table, settings.tables)),
        *recalls,
        f"{trial.candidates:,.0f}",
        *(f"{1e6 * each:,.1f}" for each in (trial.build_seconds, trial.search_seconds)),
        f"{trial.memory_bytes:,.0f}",
    ]


def _as_json(trial: Trial) -> dict[str, object]:
    return {
        **trial.settings.model_dump(include={"scheme", "hashes_per_table", "tables"}),
        "recall": trial.per_query and trial.per_query.value,
        "recall_of_pairs": trial.per_pair and trial.per_pair.value,
        "recall_at_least": trial.sure_recall,
        "candidates": trial.candidates,
        "add_us": 1e6 * trial.build_seconds,
        "search_us": 1e6 * trial.search_seconds,
        "memory_bytes": trial.memory_bytes,
    }
