"""A mapped segment holds what one in the heap does, and no unverified byte of it is ever read."""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from nearsift.hashing.hasher import Hasher
from nearsift.hashing.ragged import Ragged
from nearsift.index.search import lists, planner, ranking
from nearsift.index.segment import inverted, tables
from nearsift.index.segment.mapped import blocks, writing
from nearsift.index.segment.mapped.blocks import BLOCK_BYTES
from nearsift.index.segment.mapped.file import DamagedFileError, MappedFile
from nearsift.index.segment.mapped.writing import Source
from nearsift.index.segment.segment import Segment, join_ids
from nearsift.index.segment.views import Views
from tests.hashing import reference

HASHER = Hasher("improved", 2, 6, 1)


def random_segment(first_number, count, longest=40):
    """Elements follow a power law, so that the lists take all three forms."""
    draw = np.random.default_rng(first_number)
    sizes = draw.integers(0, longest, count)
    sets = Ragged.of([np.unique(draw.zipf(1.15, size)).astype(np.uint64) for size in sizes])
    numbers = first_number + 2 * np.arange(count)
    ids = join_ids([f"{draw.integers(99)} of {number}" for number in numbers])
    segment = Segment.of(numbers, ids, sets, tables.build(HASHER.bucket_keys(sets)))
    return segment.saved_as(first_number)


def write(path, segments):
    with path.open("xb", buffering=0) as file:
        return writing.write(file, [Source(each, each.live) for each in segments], lambda _: None)


def reopened(segment):
    return writing.as_segment(MappedFile(segment.file.path, segment.file.digest))


def answer(segment, elements, method, threshold, excluded=0, budget=ranking.UNLIMITED):
    sets = Ragged.of([elements])
    tasks = planner.uniform_tasks(method, 5, threshold, np.array([excluded]))
    ranked = ranking.rank(Views([segment]), sets, HASHER.bucket_keys(sets), tasks, budget=budget)
    return [each.tolist() for each in ranked]


def decoded(found, key_at):
    value = int(found.values[key_at])
    if value >= inverted.SINGLE:
        return [value - inverted.SINGLE]
    length = int(found.postings[value])
    words = len(found.least_sizes)
    if length < max(2, words):
        return found.postings[value + 1 : value + 1 + length].tolist()
    bitset = found.bitsets[int(found.postings[value + 1]) * words :][:words]
    return np.flatnonzero(np.unpackbits(bitset.view(np.uint8), bitorder="little")).tolist()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """The same documents in the heap and in a file, which was made in many chunks."""
    folder = tmp_path_factory.mktemp("mapped")
    parts = [random_segment(1, 5000), random_segment(20_001, 3), random_segment(30_001, 7000)]
    parts[0] = parts[0].without(np.arange(0, 5000, 7))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "CHUNK_ITEMS", 2**14)
        mapped = write(folder / "whole", [write(folder / "first", parts[:2]), parts[2]])
    return Segment.merge(parts), mapped


@pytest.fixture
def copy(pair, tmp_path):
    _, mapped = pair
    (tmp_path / "copy").write_bytes(mapped.file.path.read_bytes())
    return writing.as_segment(MappedFile(tmp_path / "copy", mapped.file.digest))


def test_a_file_holds_the_arrays_of_a_merge_in_the_heap(pair):
    heap, mapped = pair
    mapped.file.verify_all()
    assert all(map(np.array_equal, heap.arrays, mapped.arrays))
    assert mapped.saved == ((1, 4285), (20_001, 3), (30_001, 7000))
    assert mapped.number_range == heap.number_range
    dead = np.arange(0, 11_000, 3)
    for facts in (Segment.count_filled_and_short, Segment.live_weight.__get__):
        assert facts(mapped.without(dead)) == facts(heap.without(dead))
    for wanted in (heap.numbers[:1], heap.numbers[5000:5001], heap.numbers[::9]):
        assert mapped.numbers_at(mapped.find(wanted)).tolist() == wanted.tolist()


def test_the_lists_of_a_file_name_every_holder_in_order(pair):
    heap, mapped = pair
    found = mapped.indexes.lists
    holders = defaultdict(list)
    for rank, position in enumerate(found.positions):
        for element in heap.sets.row(position).tolist():
            holders[element].append(rank)
    salt = mapped.file.summary.salt
    expected = {reference.permute(element, salt): ranks for element, ranks in holders.items()}
    assert found.keys.tolist() == sorted(expected)
    assert {key: decoded(found, at) for at, key in enumerate(found.keys.tolist())} == expected
    assert {1, 2, 100} < {len(ranks) if len(ranks) < 49 else 100 for ranks in holders.values()}
    assert len(found.bitsets) > 0


def test_a_checksum_is_a_sum_of_mixed_words():
    words = np.random.default_rng(1).integers(0, 2**64, 1024, np.uint64)
    mixed = [
        reference.mix(word ^ (77 + place * reference.GOLDEN) % 2**64)
        for place, word in enumerate(words.tolist(), 3 * 512)
    ]
    expected = [sum(mixed[:512]) % 2**64, sum(mixed[512:]) % 2**64]
    assert blocks.checksums_of(words, 77, 3).tolist() == expected


def searches(heap):
    """Each way through the kernel, with and without a document to leave out."""
    for row in range(11, len(heap.numbers), 1500):
        elements = heap.sets.row(row)
        for excluded in (0, heap.numbers[row]):
            for method, threshold in [(planner.BUCKETS, 0.3), (planner.LISTS, 0.6)]:
                yield elements, method, threshold, excluded
            yield elements[-3:], planner.LISTS, 0, excluded
    too_long_for_lists = np.arange(30, 31 + lists.LONGEST_QUERY, dtype=np.uint64)
    yield too_long_for_lists, planner.LISTS, 0, 0


def test_a_search_reads_only_the_blocks_that_it_has_verified(pair, copy):
    """Once a search has run, all other blocks are ruined. That must not change its answer."""
    heap, _ = pair
    sound = copy.file.path.read_bytes()
    shares = []
    with copy.file.path.open("r+b", buffering=0) as file:
        for search in searches(heap):
            segment = reopened(copy)
            expected = answer(heap, *search)
            assert answer(segment, *search) == expected
            verified = segment.file._verified[:-1].astype(bool)
            shares.append(verified.mean())
            for filler in (0, 0xEE):
                ruined = np.frombuffer(sound, np.uint8)[: len(verified) * BLOCK_BYTES].copy()
                ruined.reshape(-1, BLOCK_BYTES)[~verified] = filler
                os.pwrite(file.fileno(), ruined, 0)
                assert answer(segment, *search) == expected
            os.pwrite(file.fileno(), sound, 0)
    assert np.median(shares) < 0.15


def test_a_flipped_bit_in_any_block_that_a_search_needs_is_reported(pair, copy):
    heap, _ = pair
    draw = np.random.default_rng(1)
    tried = 0
    with copy.file.path.open("r+b", buffering=0) as file:
        for search in list(searches(heap))[:6]:
            segment = reopened(copy)
            answer(segment, *search)
            for block in np.flatnonzero(segment.file._verified):
                place = block * BLOCK_BYTES + draw.integers(BLOCK_BYTES)
                byte = os.pread(file.fileno(), 1, place)
                os.pwrite(file.fileno(), bytes([byte[0] ^ 1 << draw.integers(8)]), place)
                with pytest.raises(DamagedFileError, match="fails a checksum"):
                    answer(reopened(copy), *search)
                os.pwrite(file.fileno(), byte, place)
                tried += 1
    assert tried > 100


@pytest.mark.parametrize(
    ("array", "read"),
    [
        ("numbers", lambda segment, rows: segment.numbers_at(rows)),
        ("numbers", lambda segment, rows: segment.find(np.array([5]))),
        ("id_offsets", Segment.ids_at),
        ("ids", Segment.ids_at),
        ("offsets", Segment.without),
        ("offsets", Segment.sets_at),
        ("elements", Segment.sets_at),
        ("bitmaps", Segment.bitmaps_at),
        ("entries", lambda segment, _: write(segment.file.path.with_name("new"), [segment])),
    ],
)
def test_python_verifies_what_it_reads(copy, array, read):
    with copy.file.path.open("r+b") as file:
        file.seek(copy.file._footer.arrays[array].start + 8)
        file.write(b"\xee" * 8)
    with pytest.raises(DamagedFileError):
        read(copy, np.arange(10))


def is_on_a_disk(path):
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    kinds = {mount[1]: mount[2] for mount in mounts if path.is_relative_to(mount[1])}
    return kinds[max(kinds, key=len)] != "tmpfs"


def test_a_search_with_a_budget_waits_for_no_disk(pair, copy):
    if not hasattr(os, "posix_fadvise") or not is_on_a_disk(copy.file.path):
        pytest.skip("evicting pages needs Linux, and a temporary folder on a disk")
    heap, _ = pair
    search = next(searches(heap))
    expected = answer(heap, *search)

    def gives_up():
        found = answer(copy, *search, budget=2**30)
        assert found == expected or found[0] == [ranking.GIVEN_UP]
        return found != expected

    assert gives_up()
    assert copy.file.survey_cache()
    assert gives_up() + gives_up() + gives_up() < 3

    copy.file._mapping._map.madvise(4)  # MADV_DONTNEED. Mapped pages cannot be evicted.
    with copy.file.path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    assert not copy.file.survey_cache()
    assert gives_up()
    assert not copy.file._mapping.cached_pages().any()
    assert answer(copy, *search) == expected
    assert not gives_up()
