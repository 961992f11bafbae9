"""A collection's settings, which are fixed when it is created."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from nearsift.hashing import curve
from nearsift.hashing.parameters import Scheme, Unit
from nearsift.index.model.errors import InvalidSettingsError
from nearsift.index.model.limits import Limits
from nearsift.index.model.validation import Strict

_DEFAULT_RECALL = 0.99

Threshold = Annotated[float, Field(gt=0, le=1, description="The lowest score that must be found.")]
Recall = Annotated[
    float, Field(ge=0, le=1, description="The share of pairs at the threshold to find.")
]
HashesPerTable = Annotated[int, Field(ge=1, lt=2**63, description="K")]
Tables = Annotated[int, Field(ge=1, lt=2**63, description="L")]
Seed = Annotated[int, Field(ge=0, lt=2**64)]


class Shingle(Strict):
    unit: Unit = "word"
    size: int = Field(default=3, ge=1, le=64)


class Settings(Strict):
    """Every setting, resolved. This is what is stored."""

    threshold: Threshold
    recall: Recall
    hashes_per_table: HashesPerTable
    tables: Tables
    scheme: Scheme
    seed: Seed
    shingle: Shingle

    def expected_recall(self, threshold: float) -> float:
        return curve.candidate_probability(threshold, self.hashes_per_table, self.tables)


class RequestedSettings(Strict):
    """K and L are chosen from `threshold` and `recall` (0.99) unless both are given."""

    error = InvalidSettingsError

    threshold: Threshold = 0.5
    recall: Recall | None = None
    hashes_per_table: HashesPerTable | None = None
    tables: Tables | None = None
    scheme: Scheme = "improved"
    seed: Seed = 1
    shingle: Shingle = Shingle()

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.hashes_per_table is None) != (self.tables is None):
            raise ValueError("give both hashes_per_table and tables, or neither")
        return self

    def resolve(self, limits: Limits) -> Settings:
        recall = self.recall
        if self.hashes_per_table is None or self.tables is None:
            recall = _DEFAULT_RECALL if recall is None else recall
            depth, tables = _choose(self.threshold, recall, limits)
        else:
            depth = self.hashes_per_table
            tables = self.tables
            if depth * tables > limits.max_hashes:
                raise InvalidSettingsError(
                    f"hashes_per_table * tables is {depth * tables}; "
                    f"the limit is {limits.max_hashes}"
                )
            if recall is None:
                reached = curve.candidate_probability(self.threshold, depth, tables)
                recall = math.floor(reached * 10_000) / 10_000
        resolved = {"recall": recall, "hashes_per_table": depth, "tables": tables}
        return Settings.model_validate(dict(self) | resolved)


def _choose(threshold: float, recall: float, limits: Limits) -> tuple[int, int]:
    if recall == 0 or (recall == 1 and threshold < 1):
        raise InvalidSettingsError(
            'recall: should be above 0 and below 1; search with "exact": true to miss nothing'
        )
    shape = curve.choose(threshold, recall, limits.max_hashes)
    if shape is None:
        raise InvalidSettingsError(
            f"a recall of {recall} at threshold {threshold} needs more than the limit of "
            f"{limits.max_hashes} hashes: raise the threshold or lower the recall"
        )
    return shape
