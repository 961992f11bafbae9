"""What `dedupe` and `decontaminate` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nearsift.index.model.frame_rows import FrameRow

if TYPE_CHECKING:
    from nearsift.hashing.ragged import Flags, Int64s


class Drop(FrameRow, gc=False):
    """A row that was dropped. Positions count from 0, whatever a table's index is."""

    position: int
    #: The position of the row that it duplicates, or of the item that it holds most of.
    partner: int
    score: float


@dataclass(frozen=True, eq=False, repr=False)
class Cleaned:
    #: The rows that stay, in their order, in a container of the kind that was given.
    kept: Any
    #: A bool for each row, true where it was kept.
    mask: "Flags"
    #: In order of position.
    dropped: list[Drop]
    #: What was guessed, or may make the result misleading. Each is also logged.
    warnings: list[str]

    def __repr__(self) -> str:
        """A notebook shows this, so it leaves out the rows."""
        dropped = len(self.dropped)
        return f"<{type(self).__name__}: kept {len(self.mask) - dropped:,}, dropped {dropped:,}>"


@dataclass(frozen=True, eq=False, repr=False)
class Decontaminated(Cleaned):
    #: For each item, the number of rows that hold it.
    found: "Int64s"
