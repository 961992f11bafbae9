"""A collection's settings, which are fixed when it is created."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from nearsift.hashing import curve
from nearsift.hashing.parameters import Scheme, Unit

DEFAULT_THRESHOLD = 0.5
DEFAULT_RECALL = 0.99
LARGEST_SHINGLE = 64
LARGEST_SEED = 2**64 - 1


class Shingle(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    unit: Unit
    size: Annotated[int, Meta(ge=1, le=LARGEST_SHINGLE)]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Every setting, resolved. This is what is stored. Decoding checks it, since kernels do not."""

    threshold: Annotated[float, Meta(gt=0, le=1)]
    recall: Annotated[float, Meta(ge=0, le=1)]
    hashes_per_table: Annotated[int, Meta(ge=1, description="K")]
    tables: Annotated[int, Meta(ge=1, description="L")]
    scheme: Scheme
    seed: Annotated[int, Meta(ge=0)]
    shingle: Shingle

    def __post_init__(self) -> None:
        if self.seed > LARGEST_SEED:  # msgspec's own bounds end at int64.
            raise ValueError("the seed is too large")

    def expected_recall(self, threshold: float) -> float:
        """The chance that the bucket tables find a pair with this score."""
        return curve.candidate_probability(threshold, self.hashes_per_table, self.tables)

    def as_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields
