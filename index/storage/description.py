"""What a collection reports about itself."""

import numpy as np

from nearsift.index.model.replies import Collection, Sizes
from nearsift.index.model.settings import Settings
from nearsift.index.segment.snapshot import Snapshot

# A set with fewer elements is short. The Redis store's scripts use the same number.
_SHORT_SET = 20


def describe(snapshot: Snapshot) -> Collection:
    set_sizes = np.concatenate([each.sets.sizes()[each.live] for each in snapshot.segments])
    sizes = Sizes(
        elements=int(set_sizes.sum()),
        segments=len(snapshot.sealed),
        memory_bytes=sum(segment.memory_bytes for segment in snapshot.segments),
    )
    filled = set_sizes[set_sizes > 0]
    found = warnings(snapshot.settings, len(filled), int((filled < _SHORT_SET).sum()))
    settings = snapshot.settings.as_dict()
    return Collection(snapshot.name, **settings, count=snapshot.count, sizes=sizes, warnings=found)


def warnings(settings: Settings, filled: int, short: int) -> list[str]:
    """`filled` counts the sets that are not empty, and `short` those of them that are short."""
    warnings = []
    if settings.scheme in ("improved", "rotation") and 2 * short > filled:
        warnings.append(
            f"Most documents are short, with under {_SHORT_SET} shingles or tokens. "
            'The LSH tables find those less often, which matters for "exact": false and on Redis. '
            'A collection with "scheme": "rehash" does not have this loss.'
        )
    reached = settings.expected_recall(settings.threshold)
    if reached < settings.recall:
        warnings.append(
            f"These hashes_per_table and tables give a recall of {reached:.4g} at the threshold, "
            f"below the {settings.recall} asked for."
        )
    return warnings
