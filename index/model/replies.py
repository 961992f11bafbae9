"""What operations return.

These are the one definition of each reply. The routes encode them, the client decodes them, the
Python API hands them out, and the OpenAPI document is made from them.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import Detail, Problem
from nearsift.index.model.frame_rows import FrameRow


class Passage(FrameRow, gc=False):
    """The stretch of a hit's text that shares most with the query."""

    text: str
    start: Annotated[int, Meta(description="Where it starts in the hit's text, in code points.")]
    end: int


class Hit(FrameRow, omit_defaults=True, gc=False):
    id: str
    score: Annotated[float, Meta(description="The exact resemblance or containment.")]
    text: str | None = None
    tokens: list[str | int] | None = None
    metadata: dict[str, Any] | None = None
    passage: Passage | None = None


class Result(msgspec.Struct, omit_defaults=True, gc=False):
    hits: list[Hit]
    candidates: int
    expected_recall: Annotated[
        float, Meta(description="The chance of finding a document that belongs among the hits.")
    ]
    took_ms: Annotated[
        float, Meta(description="In a batch, the batch's time divided by its queries.")
    ]
    #: None only from a server of an earlier release.
    method: Literal["buckets", "lists"] | None = None
    warnings: list[str] = msgspec.field(default_factory=list)


class Results(msgspec.Struct):
    results: list[Result]


class Page(msgspec.Struct):
    documents: list[Document]
    next: Annotated[str | None, Meta(description="The next page's `after`; null on the last page.")]


class Skipped(FrameRow, gc=False):
    id: str
    duplicate_of: str
    score: float


class Written(msgspec.Struct):
    indexed: int
    empty: Annotated[int, Meta(description="Indexed records with no elements. They match nothing.")]
    failed: int
    errors: Annotated[list[Detail], Meta(description="The first 100 of the failed.")]
    skipped: Annotated[list[Skipped], Meta(description="What `skip_similar` left out.")] = (
        msgspec.field(default_factory=list)
    )
    warnings: Annotated[list[str], Meta(description="How an upload was read.")] = msgspec.field(
        default_factory=list
    )


class Outcome(msgspec.Struct):
    """What a store says of one write. Its caller knows the lines, and makes this a `Written`."""

    #: A record that a later one in the same write replaces still counts.
    indexed: int
    empty: int
    failed: int
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem]
    skipped: Sequence[Skipped] = ()


class Deleted(msgspec.Struct):
    deleted: int
    missing: list[str]


class Dropped(msgspec.Struct):
    deleted: bool


class Pair(FrameRow, gc=False):
    a: str
    b: str
    score: float


class Member(FrameRow, gc=False):
    id: str
    match: str
    score: float


class Group(FrameRow, gc=False):
    keep: str
    members: list[Member]


class Sizes(msgspec.Struct):
    elements: int
    segments: int
    #: In the heap. On Redis, in Redis.
    memory_bytes: int
    #: In files that are mapped into memory. A server of an earlier release does not send this.
    mapped_bytes: int = 0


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
    # A server of an earlier release does not send these.
    strip_html: bool = False
    fold_accents: bool = False
    keep_symbols: bool = False


class Collections(msgspec.Struct):
    collections: list[Collection]


class SnapshotFile(msgspec.Struct):
    name: str
    bytes: int
    created: Annotated[datetime, Meta(tz=True)]


class Snapshots(msgspec.Struct):
    snapshots: list[SnapshotFile]


class Audit(msgspec.Struct):
    threshold: float
    sampled: Annotated[int, Meta(description="The documents that were searched for.")]
    matched: Annotated[int, Meta(description="The sampled documents that have a true match.")]
    true_matches: int
    found: int
    recall: Annotated[
        float | None,
        Meta(description="The mean share of a document's true matches that is found, if any has."),
    ]
    recall_interval: tuple[float, float] | None
    confidence: float
    expected_recall: float
    candidates: Annotated[float, Meta(description="The mean for a search.")]
    top_k: Annotated[
        int | None, Meta(description="The limit that `top_k_recall` is for. Null with a threshold.")
    ] = None
    top_k_recall: Annotated[
        float | None,
        Meta(description="The share of the true best hits that a search with no options returns."),
    ] = None


class Status(msgspec.Struct):
    status: str


class Fault(msgspec.Struct):
    code: str
    message: str
    details: list[Detail]


class Error(msgspec.Struct):
    error: Fault
