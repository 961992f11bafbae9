"""What a collection reports about itself."""

import numpy as np

from hashing.ragged import Int64s
from index.replies import Collection, Sizes
from index.settings import Settings
from index.snapshot import Snapshot

_SHORT_SET = 20


def describe(snapshot: Snapshot) -> Collection:
    set_sizes = np.concatenate([each.sets.sizes()[each.live] for each in snapshot.segments])
    sizes = Sizes(
        elements=int(set_sizes.sum()),
        segments=len(snapshot.sealed),
        memory_bytes=sum(segment.memory_bytes for segment in snapshot.segments),
    )
    warnings = _warnings(snapshot.settings, set_sizes)
    settings = snapshot.settings.model_dump()
    return Collection(
        snapshot.name, **settings, count=snapshot.count, sizes=sizes, warnings=warnings
    )


def _warnings(settings: Settings, set_sizes: Int64s) -> list[str]:
    warnings = []
    filled = np.count_nonzero(set_sizes)
    short = np.count_nonzero((set_sizes > 0) & (set_sizes < _SHORT_SET))
    if settings.scheme in ("improved", "rotation") and 2 * short > filled:
        warnings.append(
            f"Most sets are short, under {_SHORT_SET} elements, so searches can find fewer "
            'matches than expected_recall says. A collection with "scheme": "rehash" '
            "does not have this loss."
        )
    if (reached := settings.expected_recall(settings.threshold)) < settings.recall:
        warnings.append(
            f"These hashes_per_table and tables give a recall of {reached:.4g} at the threshold, "
            f"below the {settings.recall} asked for."
        )
    return warnings
