"""What operations return. The HTTP API encodes these, and the Python API hands them out.

Importing this module loads no kernel.
"""

from datetime import datetime
from typing import Any

import msgspec

from nearsift.index.model.errors import Detail


class Hit(msgspec.Struct, omit_defaults=True, gc=False):
    id: str
    score: float
    text: str | None = None
    tokens: list[str | int] | None = None
    metadata: dict[str, Any] | None = None


class Result(msgspec.Struct, gc=False):
    hits: list[Hit]
    candidates: int
    expected_recall: float
    took_ms: float


class Skipped(msgspec.Struct, gc=False):
    id: str
    duplicate_of: str
    score: float


class Written(msgspec.Struct):
    indexed: int
    empty: int
    failed: int
    #: The first 100 of the failed.
    errors: list[Detail]
    #: What `skip_similar` left out.
    skipped: list[Skipped] = msgspec.field(default_factory=list)


class Deleted(msgspec.Struct):
    deleted: int
    missing: list[str]


class Pair(msgspec.Struct, gc=False):
    a: str
    b: str
    score: float


class Member(msgspec.Struct, gc=False):
    id: str
    match: str
    score: float


class Group(msgspec.Struct, gc=False):
    keep: str
    members: list[Member]


class Sizes(msgspec.Struct):
    elements: int
    segments: int
    memory_bytes: int


class Collection(msgspec.Struct):
    name: str
    threshold: float
    recall: float
    hashes_per_table: int
    tables: int
    scheme: str
    seed: int
    shingle: dict[str, str | int]
    count: int
    sizes: Sizes
    warnings: list[str]


class SnapshotFile(msgspec.Struct):
    name: str
    bytes: int
    created: datetime


class Audit(msgspec.Struct):
    threshold: float
    #: The documents searched for, and those of them that have a true match.
    sampled: int
    matched: int
    true_matches: int
    found: int
    #: The mean share of a document's true matches that is found. None if `matched` is 0.
    recall: float | None
    recall_interval: tuple[float, float] | None
    confidence: float
    expected_recall: float
    #: The mean for a search.
    candidates: float
