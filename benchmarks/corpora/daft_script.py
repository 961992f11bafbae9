"""Deduplicating a folder of NDJSON with Daft's MinHash, on word 3-shingles.

    python daft_script.py IN OUT BANDS HASHES_PER_BAND

Pages that share a band are duplicates, unverified, and the first of each connected group is kept.
The groups are found in this process, which on one machine is quicker than rounds of joins.
"""

import sys

import daft
from daft import functions


def colliding_pages(pages: daft.DataFrame, bands: int, hashes_per_band: int) -> list[list[str]]:
    """Return the ids in each bucket that holds more than one page."""
    words = functions.normalize(
        daft.col("text"), lowercase=True, remove_punct=True, white_space=True, nfd_unicode=True
    )
    signature = functions.minhash(
        words, num_hashes=bands * hashes_per_band, ngram_size=3, hash_function="xxhash"
    )
    buckets = (
        pages.select("id", functions.chunk(signature, hashes_per_band).alias("band"))
        .explode("band")
        .select("id", functions.hash(daft.col("band")).alias("bucket"))
        .groupby("bucket")
        .agg(functions.list_agg(daft.col("id")).alias("members"))
    )
    shared = buckets.where(functions.length(daft.col("members")) > 1)
    members: list[list[str]] = shared.select("members").to_pydict()["members"]
    return members


def later_members(buckets: list[list[str]]) -> list[str]:
    """Return all but the first page of each connected group. An id is a page's number."""
    earlier: dict[int, int] = {}

    def first_of_group(page: int) -> int:
        while page in earlier:
            earlier[page] = earlier.get(earlier[page], earlier[page])
            page = earlier[page]
        return page

    for bucket in buckets:
        firsts = {first_of_group(int(name)) for name in bucket}
        first = min(firsts)
        for other in firsts - {first}:
            earlier[other] = first
    return list(map(str, earlier))


def main(source: str, target: str, bands: str, hashes_per_band: str) -> None:
    pages = daft.read_json(f"{source}/*.jsonl")
    dropped = later_members(colliding_pages(pages, int(bands), int(hashes_per_band)))
    pages.join(daft.from_pydict({"id": dropped}), on="id", how="anti").write_json(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
