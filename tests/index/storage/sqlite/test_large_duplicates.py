"""A large collection's duplicates take the steps of a corpus, and come out as a small one's do."""

import random
import threading

import pytest

from nearsift.index.corpus import duplicates
from nearsift.index.corpus.files import in_segments
from nearsift.index.corpus.finding import finder
from nearsift.index.model.documents import Document
from nearsift.index.model.requests import GroupsRequest, PairsRequest
from tests.index.helpers import settle
from tests.index.storage.sqlite.helpers import mapped_files


@pytest.fixture
def filled(small_files, store):
    """Chains of near-duplicates, copies, empty sets and deleted documents, in shuffled order."""
    draw = random.Random(1)
    sets = [[], []] + [list(range(9000, 9030))] * 50
    for chain in range(150):
        starts = range(0, 2 * draw.randint(1, 6), 2)
        sets += [list(range(50 * chain + at, 50 * chain + at + 30)) for at in starts]
    draw.shuffle(sets)
    documents = [Document(f"é{draw.random()}", tokens=each) for each in sets]
    for first in range(0, len(documents), 130):
        store.upsert("c", documents[first : first + 130])
        settle(store)
    store.upsert("c", [Document("last", tokens=sets[-1])])
    store.delete("c", [each.id for each in documents[::17]])
    return store


def take_as_large(monkeypatch):
    monkeypatch.setattr(duplicates, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(duplicates, "MEMORY", 0)  # Every work file goes to the disk.
    monkeypatch.setattr(duplicates, "_GROUPS_PER_PAGE", 7)
    monkeypatch.setattr(finder, "SMALL_CORPUS", 0)
    monkeypatch.setattr(in_segments, "DOCUMENTS_PER_PART", 64)


def listed(pages):
    return [each for page in pages for each in page]


@pytest.mark.parametrize("exact", [False, True])
def test_pairs_and_groups_are_those_of_one_join(filled, monkeypatch, tmp_path, exact):
    def find():
        pairs = listed(filled.pairs("c", PairsRequest(exact=exact)))
        kept, connected = (
            listed(filled.groups("c", GroupsRequest(exact=exact, linkage=linkage)))
            for linkage in ("keep_first", "connected")
        )
        scores = {frozenset((each.a, each.b)): each.score for each in pairs}
        members = [member for group in connected for member in group.members]
        assert all(scores[frozenset((each.id, each.match))] == each.score for each in members)
        components = [(group.keep, [each.id for each in group.members]) for group in connected]
        return sorted((each.a, each.b, each.score) for each in pairs), kept, components

    files = mapped_files(tmp_path)
    expected = find()
    assert len(expected[1]) > len(expected[2]) > 100
    take_as_large(monkeypatch)
    monkeypatch.setattr(duplicates, "listing", None)
    assert find() == expected
    assert mapped_files(tmp_path) == files


def test_closing_the_stream_stops_the_work_and_removes_its_files(filled, monkeypatch, tmp_path):
    def work_until_stopped(runner, *_):
        runner.work.write("step/file", b"some bytes")
        written.set()
        while True:
            runner.work.check()

    written = threading.Event()
    files = mapped_files(tmp_path)
    take_as_large(monkeypatch)
    monkeypatch.setattr(finder, "find", work_until_stopped)
    pages = filled.groups("c", GroupsRequest())
    assert next(pages) == []
    assert written.wait(60)
    assert len(mapped_files(tmp_path)) == len(files) + 1
    pages.close()
    assert mapped_files(tmp_path) == files
