"""Limits on what requests may ask. Each becomes an option of `nearsift serve`."""

from dataclasses import dataclass, field


def _limit(default: int, ceiling: int, meaning: str) -> int:
    return field(default=default, metadata={"ceiling": ceiling, "help": meaning})


@dataclass(frozen=True)
class Limits:
    # Two ceilings come from elsewhere. SQLite holds at most 10^9 bytes in a row, which bounds a
    # body. hashing.schemes makes at most 2^18 hashes.
    max_body_bytes: int = _limit(100 * 2**20, 900 * 2**20, "Request body, after decompression.")
    max_elements: int = _limit(1_000_000, 10**9, "Distinct elements in a document or query.")
    max_id_bytes: int = _limit(512, 2**13, "Length of an id in UTF-8.")
    max_metadata_bytes: int = _limit(64 * 2**10, 2**24, "A document's metadata, as compact JSON.")
    max_metadata_depth: int = _limit(32, 200, "Nesting of a document's metadata.")
    max_hashes: int = _limit(16_384, 2**18, "K*L of a new collection.")
    max_batch_queries: int = _limit(10_000, 10**7, "Queries in a batch.")
    max_batch_hits: int = _limit(1_000_000, 10**9, "Hits in the reply to a batch.")
    max_write_bytes: int = _limit(
        2**31, 2**44, "Memory for the records and tables of all writes in progress."
    )
    max_queue: int = _limit(256, 10**6, "Requests that have or wait for a thread or memory.")
