"""Corpora with known duplicates, and the answers that brute force gives."""

import json
import random
from contextlib import contextmanager
from pathlib import Path

import pytest

from nearsift.index.corpus.files import corpus, in_memory, lines
from nearsift.index.corpus.finding import by_keys, by_prefixes, choosing, finder
from nearsift.index.corpus.running import shuffle


@contextmanager
def small_limits():
    """Make a few records take the way of a large corpus, with many parts, ranges and crowds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(finder, "SMALL_CORPUS", 0)
        patch.setattr(corpus, "_SMALLEST_PART", 2000)
        patch.setattr(corpus, "_WANTED_PARTS", 6)
        patch.setattr(lines, "BYTES_PER_BLOCK", 700)
        patch.setattr(in_memory, "BYTES_PER_BLOCK", 20)
        patch.setattr(in_memory, "RECORDS_PER_BLOCK", 3)
        patch.setattr(by_keys, "LARGEST_BUCKET", 3)
        patch.setattr(by_prefixes, "LARGEST_BUCKET", 5)
        patch.setattr(choosing, "_SMALL_GROUP", 4)
        patch.setattr(shuffle, "_ENTRIES_WORTH_A_TASK", 20)
        patch.setattr(shuffle, "_WANTED_TASKS", 3)
        yield


def jaccard(left, right):
    return len(left & right) / max(1, len(left | right))


def kept_first(sets, threshold, order):
    kept = []
    for row in order:
        if all(jaccard(sets[row], sets[each]) < threshold for each in kept):
            kept.append(row)
    return set(kept)


def kept_connected(sets, threshold, order):
    components = []
    for row in order:
        joined = [
            rows
            for rows in components
            if any(jaccard(sets[row], sets[each]) >= threshold for each in rows)
        ]
        components = [rows for rows in components if rows not in joined]
        components.append({row}.union(*joined))
    return {min(rows, key=order.index) for rows in components}


KEPT = {"keep_first": kept_first, "connected": kept_connected}


def pages(count, words=40):
    """Return texts. The only duplicates are each fourth, which adds a word to the third before."""
    rng = random.Random(1)
    vocabulary = [f"w{number}" for number in range(5000)]
    texts = []
    for number in range(count):
        is_edit = number % 4 == 3
        texts.append(texts[-3] + " más" if is_edit else " ".join(rng.choices(vocabulary, k=words)))
    return texts


def write_shards(folder, texts, shards):
    """Write NDJSON shards of `pages`. Return what each should hold after dedupe, by name."""
    Path(folder).mkdir()
    expected = {}
    for shard in range(shards):
        numbers = range(len(texts) * shard // shards, len(texts) * (shard + 1) // shards)
        written = {each: json.dumps({"id": each, "text": texts[each]}) + "\n" for each in numbers}
        Path(folder, f"{shard}.jsonl").write_text("".join(written.values()))
        kept = (line for number, line in written.items() if number % 4 != 3)
        expected[f"{shard}.jsonl"] = "".join(kept).encode()
    return expected


def files_in(folder):
    """Return every file's bytes by name, hidden ones too."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
