"""How a long job reports its progress, without knowing who watches."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

#: Takes the number of units that have been done since its last call.
Advance = Callable[[int], None]
#: Starts a stage, given its label and its total units, or None if they are not known.
Progress = Callable[[str, int | None], AbstractContextManager[Advance]]


def unwatched(label: str, total: int | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda done: None)
