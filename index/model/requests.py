"""The requests that pydantic checks: for a new collection, an audit, and duplicates.

pydantic is slow to import, so a module that a search needs imports this one only when it is used.
"""

import math
from typing import Annotated, Self

import msgspec
from pydantic import Field, model_validator

from nearsift.hashing import curve
from nearsift.hashing.parameters import Scheme, Unit
from nearsift.index.model.errors import InvalidSettingsError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import DUPLICATE_THRESHOLD, Linkage
from nearsift.index.model.settings import (
    DEFAULT_RECALL,
    DEFAULT_THRESHOLD,
    LARGEST_SEED,
    LARGEST_SHINGLE,
    Settings,
)
from nearsift.index.model.validation import Strict

Threshold = Annotated[float, Field(gt=0, le=1, description="The lowest score that must be found.")]
Recall = Annotated[
    float, Field(ge=0, le=1, description="The share of pairs at the threshold to find.")
]
HashesPerTable = Annotated[int, Field(ge=1, lt=2**63, description="K")]
Tables = Annotated[int, Field(ge=1, lt=2**63, description="L")]
Seed = Annotated[int, Field(ge=0, lt=LARGEST_SEED + 1)]


class Shingle(Strict):
    unit: Unit = "word"
    size: int = Field(default=3, ge=1, le=LARGEST_SHINGLE)


class RequestedSettings(Strict):
    """K and L are chosen from `threshold` and `recall` (0.99) unless both are given."""

    error = InvalidSettingsError

    threshold: Threshold = DEFAULT_THRESHOLD
    recall: Recall | None = None
    hashes_per_table: HashesPerTable | None = None
    tables: Tables | None = None
    scheme: Scheme = "improved"
    seed: Seed = 1
    shingle: Shingle = Shingle()
    strip_html: bool = Field(default=False, description="Compare a page's visible text.")
    fold_accents: bool = Field(
        default=False, description="Ignore accents, Arabic and Hebrew vowel marks, and tatweel."
    )
    keep_symbols: bool = Field(
        default=False, description="Count operators, #, currency signs and emoji as words."
    )

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.hashes_per_table is None) != (self.tables is None):
            raise ValueError("give both hashes_per_table and tables, or neither")
        return self

    def resolve(self, limits: Limits) -> Settings:
        recall = self.recall
        if self.hashes_per_table is None or self.tables is None:
            recall = DEFAULT_RECALL if recall is None else recall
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
        return msgspec.convert(self.model_dump() | resolved, Settings)


class AuditRequest(Strict):
    threshold: Threshold | None = None
    sample: Annotated[int, Field(ge=1, le=10_000, description="Documents to search for.")] = 1000
    seed: Seed = 1


class PairsRequest(Strict):
    threshold: Annotated[float, Field(gt=0, le=1, description="The lowest score, inclusive.")] = (
        DUPLICATE_THRESHOLD
    )
    exact: Annotated[bool, Field(description="Miss no pair, whatever that costs.")] = False


class GroupsRequest(PairsRequest):
    linkage: Linkage = "connected"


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
