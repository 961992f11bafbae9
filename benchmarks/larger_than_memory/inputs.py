"""The corpora and their queries. They are generated once, into a folder that may be kept."""

import json
import random
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgspec

from benchmarks import corpus, synthetic, web_pages

QUERIES = 1000
_DOCUMENTS_PER_SHARD = 100_000


class Input(NamedTuple):
    label: str
    #: A folder of NDJSON files of {"id", "text"}.
    shards: Path
    #: A JSON list of {"id", "text"}: edits of stored documents, each with its original's id.
    queries: Path
    text_bytes: int


def pages(texts: Path, count: int, folder: Path) -> Input:
    shards = folder / f"pages-{count}"
    if not _is_finished(shards):
        web_pages.write(texts, shards, count)
    return _finished(f"{count:,} pages", shards, count)


def short_texts(texts: Path, count: int, folder: Path) -> Input:
    """Each shard is shuffled. The ids ascend."""
    shards = folder / f"short-{count}"
    if not _is_finished(shards):
        shards.mkdir(parents=True, exist_ok=True)
        made = islice(synthetic.copies(corpus.read(texts)), count)
        for first in range(0, count, _DOCUMENTS_PER_SHARD):
            some = [text for _, text in islice(made, _DOCUMENTS_PER_SHARD)]
            random.Random(first).shuffle(some)
            named = ((f"{number:09}", text) for number, text in enumerate(some, first))
            (shards / f"{first:09}.jsonl").write_bytes(corpus.to_ndjson(named))
    return _finished(f"{count:,} short text{'s' * (count > 1)}", shards, count)


def _is_finished(shards: Path) -> bool:
    return (shards / "text-bytes").exists()


def _finished(label: str, shards: Path, count: int) -> Input:
    """Measure the texts and make the queries, unless that has been done."""
    queries = shards / "queries.json"
    if not _is_finished(shards):
        draw = random.Random(2)
        chosen = set(draw.sample(range(count), min(count, QUERIES)))
        asked = []
        size = number = 0
        for path in sorted(shards.glob("*.jsonl")):
            for record in msgspec.json.Decoder().decode_lines(path.read_bytes()):
                size += len(record["text"].encode())
                if number in chosen:
                    asked.append(record | {"text": synthetic.edit(record["text"], draw)})
                number += 1
        draw.shuffle(asked)
        queries.write_text(json.dumps(asked))
        (shards / "text-bytes").write_text(str(size))
    return Input(label, shards, queries, int((shards / "text-bytes").read_text()))
