import numpy as np
import pytest

from nearsift.index.search import buckets
from nearsift.index.segment import radix, tables
from nearsift.index.segment.mapped.blocks import GUARD_LENGTH

NO_GUARD = np.zeros(GUARD_LENGTH, np.int64)


def random_keys(count, seed):
    """Three tables: spread out, crowded into neighbouring keys, and at the extremes."""
    random = np.random.default_rng(seed)
    columns = (
        random.integers(0, 2**32, count),
        random.integers(2**31 - 2, 2**31 + 2, count),
        random.choice([0, 1, 2**32 - 1], count),
    )
    return np.stack(columns, axis=1).astype(np.uint32)


def directory_of(entries):
    slots = radix.blank(entries)
    radix.fill(entries, slots)
    return slots


def expected_entries(keys):
    return [sorted(key << 32 | n for n, key in enumerate(column)) for column in keys.T.tolist()]


@pytest.mark.parametrize("count", [0, 1, 2, 31, 32, 4095, 4096, 210_000])
def test_build_sorts_by_key_then_position(count):
    keys = random_keys(count, seed=1)
    entries = tables.build(keys)
    assert entries.tolist() == expected_entries(keys)


@pytest.mark.parametrize("count", [1, 50, 5000])
def test_merge_equals_building_from_the_live_keys(count):
    blocks = [random_keys(count, seed) for seed in range(3)]
    flags = [np.arange(count) % step == 1 for step in (2, 1, 3)]
    merged = tables.merge(
        [(tables.build(keys), live) for keys, live in zip(blocks, flags, strict=True)]
    )
    assert merged.tolist() == expected_entries(np.concatenate(blocks)[np.concatenate(flags)])


@pytest.mark.parametrize("sizes", [[7], [0, 5], [900, 1], [3, 900, 2], [40] * 13])
def test_whole_tables_of_any_sizes_merge(sizes):
    blocks = [random_keys(size, seed) for seed, size in enumerate(sizes)]
    sources = [(tables.build(keys), np.ones(len(keys), bool)) for keys in blocks]
    assert tables.merge(sources).tolist() == expected_entries(np.concatenate(blocks))


def test_the_directory_rules_out_most_absent_keys():
    entries = tables.build(random_keys(8000, seed=1)[:, :1].copy())
    slots = directory_of(entries)
    runs = np.empty((1, 3), np.int64)
    absent = random_keys(2000, seed=2)[:, :1].copy()
    assert sum(buckets.locate(entries, slots, NO_GUARD, keys, runs)[0] for keys in absent) < 400


@pytest.mark.parametrize("count", [1, 9, 64, 3000])
def test_collect_finds_each_member_of_each_bucket_once(count):
    keys = random_keys(count, seed=1)
    entries = tables.build(keys)
    slots = directory_of(entries)
    runs = np.empty((3, 3), np.int64)
    seen = np.zeros(count // 64 + 1, np.uint64)
    found = np.empty(count + 1, np.uint32)
    lonely = keys[:20] * np.array([1, 0, 2], np.uint32)
    for query in np.concatenate([keys[:20], lonely, random_keys(20, seed=2)]):
        listed, _ = buckets.locate(entries, slots, NO_GUARD, query, runs)
        total = buckets.collect(entries, runs[:listed], query, seen, found)
        assert sorted(found[:total]) == np.flatnonzero((keys == query).any(axis=1)).tolist()
        assert not seen.any()
