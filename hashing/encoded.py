"""Texts that are UTF-8 already. They become sets with no Python object for each text."""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from nearsift.hashing import folding, membership
from nearsift.hashing.folding import _NO_TABLE, Folding, _find_contextual
from nearsift.hashing.parameters import Unit
from nearsift.hashing.ragged import Ragged, UInt64s, pack
from nearsift.hashing.shingles import _shingle

#: Kernels may read this many bytes past the last text.
PADDING = 64

#: Threads start on a corpus together, and each would build the same table.
_BUILDING_TABLE = threading.Lock()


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
        batch, table = self._ready_to_fold(rules)
        keep_symbols = bool(rules.keep_symbols)
        by_word = unit == "word"
        return Ragged(*_shingle(*batch, table, keep_symbols, by_word, size, most, membership.SALT))

    def _ready_to_fold(self, rules: Folding) -> tuple[Ragged, UInt64s]:
        """Return what `folding.encode` would."""
        values, offsets = self.batch
        if not rules.keep_symbols and values[: offsets[-1]].max(initial=0) < 0x80:
            return self.batch, _NO_TABLE
        with _BUILDING_TABLE:
            table = folding.table(rules)
        contextual = np.flatnonzero(_find_contextual(values, offsets, table)).tolist()
        if not contextual:
            return self.batch, table
        folded, _ = folding.encode([self[row] for row in contextual], rules)
        rows: list[Any] = self._rows()
        for position, row in enumerate(contextual):
            rows[row] = folded.row(position).data
        return pack(rows, PADDING), table

    @cached_property
    def _decoded(self) -> list[str]:
        return [str(row, "utf-8") for row in self._rows()]

    def _rows(self) -> list[memoryview]:
        data = self.batch.values.data
        return [data[start:end] for start, end in pairwise(self.batch.offsets.tolist())]
