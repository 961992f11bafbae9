"""Texts that are UTF-8 already. They become sets with no Python object for each text."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

from nearsift.hashing.folding import Folding
from nearsift.hashing.intrinsics import WINDOW
from nearsift.hashing.parameters import Unit
from nearsift.hashing.ragged import Ragged
from nearsift.hashing.shingles import shingle_utf8

#: Kernels may read this many bytes past the last text.
PADDING = WINDOW


class EncodedTexts(Sequence[str]):
    """A list of texts, which are decoded only when they are asked for."""

    def __init__(self, batch: Ragged) -> None:
        """`batch` holds valid UTF-8, as read-only uint8[], and then PADDING bytes."""
        self.batch = batch

    def __len__(self) -> int:
        return len(self.batch.offsets) - 1

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return self._decoded[position]
        return str(self.batch.row(range(len(self))[position]).data, "utf-8")

    def __iter__(self) -> Iterator[str]:
        return iter(self._decoded)

    def shingle_sets(self, unit: Unit, size: int, most: int, rules: Folding) -> Ragged:
        """Return what `shingles.shingle_sets` would."""
        return shingle_utf8(self.batch, unit, size, most, rules)

    @cached_property
    def _decoded(self) -> list[str]:
        data = self.batch.values.data
        spans = pairwise(self.batch.offsets.tolist())
        return [str(data[start:end], "utf-8") for start, end in spans]
