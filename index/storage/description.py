"""What a collection reports about itself."""

from nearsift.index.model.replies import Collection, Sizes
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import SHORT_SET
from nearsift.index.segment.snapshot import Snapshot


def describe(snapshot: Snapshot) -> Collection:
    segments = snapshot.segments
    entries = snapshot.count * snapshot.settings.tables
    sizes = Sizes(
        elements=sum(segment.live_weight for segment in segments) - entries,
        segments=len(snapshot.sealed),
        memory_bytes=sum(segment.memory_bytes for segment in segments),
        mapped_bytes=sum(segment.mapped_bytes for segment in segments),
    )
    filled, short = zip(*(segment.count_filled_and_short() for segment in segments), strict=True)
    found = warnings(snapshot.settings, sum(filled), sum(short))
    settings = snapshot.settings.as_dict()
    return Collection(snapshot.name, **settings, count=snapshot.count, sizes=sizes, warnings=found)


def warnings(settings: Settings, filled: int, short: int) -> list[str]:
    """`filled` counts the sets that are not empty, and `short` those of them that are short."""
    warnings = []
    if settings.scheme in ("improved", "rotation") and 2 * short > filled:
        warnings.append(
            f"Most documents are short, with under {SHORT_SET} shingles or tokens. "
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
