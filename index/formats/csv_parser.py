"""The standard library's CSV parser, with a limit on the length of a cell that is ours alone.

The `csv` module refuses a cell of over 128 KiB. Raising `csv.field_size_limit` would raise it for
the whole program that imports us, and that program could lower it again while we read. The limit
belongs to an instance of `_csv`, the C module behind `csv`, so we load a second instance.
"""

import importlib.util
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    import _csv
else:
    _spec = importlib.util.find_spec("_csv")
    _csv = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(_csv)

# This is the most that every platform accepts. `Source.check_record` sets the real limit.
_csv.field_size_limit(2**31 - 1)

reader = _csv.reader
#: What `reader` raises. Each instance has its own class, so `csv.Error` does not catch it.
Error = _csv.Error
QUOTE_MINIMAL: Final = _csv.QUOTE_MINIMAL
QUOTE_NONE: Final = _csv.QUOTE_NONE


class TrackedLines:
    """Lines for `reader` that record whether it has asked for more than there are.

    The parser has one exception for all faults. If it fails after the lines have run out, the
    fault is a quoted cell that is never closed.
    """

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = lines
        self.ran_out = False

    def __iter__(self) -> Iterator[str]:
        return chain(self._lines, self._note_end())

    def _note_end(self) -> Iterator[str]:
        self.ran_out = True
        yield from ()
