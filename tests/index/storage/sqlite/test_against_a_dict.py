"""Random writes, deletes, merges and reopenings, compared with a dict and brute force."""

import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Deleted
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.sqlite import changes, recovery, segments
from nearsift.index.storage.sqlite.merging import Merger
from nearsift.index.storage.sqlite.store import Store
from tests.hashing import reference
from tests.index.helpers import exported
from tests.index.storage.sqlite.helpers import mapped_files, small_files

SHAPE = {"scheme": "improved", "hashes_per_table": 2, "tables": 3, "seed": 5}
SETTINGS = RequestedSettings.parse(SHAPE | {"shingle": {"size": 1}})

names = st.sampled_from(["first", "first", "second"])
ids = st.sampled_from([*"abcdefghijklmnop", "ab", "a b", "é", "😀", "\uff5e", "10", 10, 9])
tokens = st.lists(st.sampled_from([0, 1, 2, 3, 4, 5, 2**64 - 1, "oak", "elm"]), max_size=7)
contents = tokens.map(lambda t: {"tokens": t}) | tokens.map(
    lambda t: {"text": " ".join(map(str, t))}
)
batches = st.lists(st.tuples(ids, contents, st.none() | st.integers()), min_size=2, max_size=8)


def members(content):
    return set(map(reference.element, content.get("tokens") or content.get("text", "").split()))


def share_a_bucket(left, right):
    keys = [reference.bucket_keys(each, **SHAPE) for each in (left, right)]
    return any(a == b for a, b in zip(*keys, strict=True))


class StoreAndDict(RuleBasedStateMachine):
    merges = mapped = 0

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.store = Store(Path(self.folder.name), background=False)
        self.model = {"first": {}, "second": {}}
        for name in self.model:
            self.store.create(name, SETTINGS)

    def teardown(self):
        self.store.close()
        assert recovery.check(Path(self.folder.name)).findings == []
        self.folder.cleanup()

    @rule(name=names, writes=st.lists(batches, min_size=1, max_size=4))
    def write(self, name, writes):
        for batch in writes:
            sent = [(i, c if n is None else c | {"metadata": {"n": n}}) for i, c, n in batch]
            outcome = self.store.upsert(name, [Document(i, **fields) for i, fields in sent])
            assert outcome.indexed == len(sent)
            assert outcome.empty == sum(not members(fields) for _, fields in sent)
            for document_id, fields in sent:
                self.model[name].pop(str(document_id), None)
                self.model[name][str(document_id)] = fields

    @rule(name=names, doomed=st.lists(ids, max_size=16))
    def delete(self, name, doomed):
        distinct = list(dict.fromkeys(map(str, doomed)))
        missing = [each for each in distinct if self.model[name].pop(each, None) is None]
        assert self.store.delete(name, doomed) == Deleted(len(distinct) - len(missing), missing)

    @rule()
    def merge(self):
        StoreAndDict.merges += self.store.maintain()
        StoreAndDict.mapped += bool(mapped_files(Path(self.folder.name)))

    @rule(name=names, batch=batches, doomed=st.lists(ids, max_size=8), drop=st.booleans())
    def write_during_a_merge(self, name, batch, doomed, drop):
        def write_then_commit(merger, *merge):
            patch.stop()
            if drop and name == "second":
                self.recreate()
            self.write(name, [batch])
            self.delete(name, doomed)
            merger._commit(*merge)

        patch = mock.patch.object(Merger, "_commit", write_then_commit)
        patch.start()
        self.merge()
        patch.stop()

    @rule(name=names, writes=st.lists(batches, min_size=4, max_size=6))
    def write_enough_to_merge(self, name, writes):
        self.write(name, writes)
        self.merge()

    @rule()
    def recreate(self):
        self.store.drop("second")
        self.store.create("second", SETTINGS)
        self.model["second"] = {}

    @rule(lost=st.integers(0, 2))
    def reopen(self, lost):
        self.store.close()
        for file in mapped_files(Path(self.folder.name))[:lost]:
            file.unlink()
        self.store = Store(Path(self.folder.name), background=False)

    @rule(
        name=names,
        content=contents,
        limit=st.integers(1, 6),
        threshold=st.sampled_from([None, 0, 0.2, 1 / 3, 0.6, 1]),
    )
    def search(self, name, content, limit, threshold):
        subjects = [content, *({"id": each} for each in list(self.model[name])[::4])]
        options = {"limit": limit, "threshold": threshold, "include": ["metadata"]}
        self.compare(
            name, [s | options | {"exact": e} for s in subjects for e in (False, True, None)]
        )

    @invariant()
    def holds_the_same_documents(self):
        for name, model in self.model.items():
            stored = [Document(each, **fields) for each, fields in model.items()]
            assert exported(self.store, name) == stored
            assert self.store.page(name, "", 99) == sorted(stored, key=lambda each: each.id)
            assert self.store.describe(name).count == len(model)
            self.compare(name, [{"tokens": [0, 1, 2, 3, "oak"], "limit": 99, "exact": True}])

    def compare(self, name, queries):
        model = self.model[name]
        results = self.store.search(name, [Query(**query) for query in queries])
        for query, result in zip(queries, results, strict=True):
            wanted = members(model[query["id"]] if "id" in query else query)
            by_lists = result.method == "lists"
            assert by_lists == query["exact"] or query["exact"] is None
            if query["exact"] is None and not by_lists:
                assert result.expected_recall >= self.store.describe(name).recall
            candidates = {
                each: members(fields)
                for each, fields in model.items()
                if wanted and each != query.get("id")
                if by_lists or share_a_bucket(wanted, members(fields))
            }
            scores = [(each, len(s & wanted) / len(s | wanted)) for each, s in candidates.items()]
            passing = [hit for hit in scores if 0 < hit[1] >= (query.get("threshold") or 0)]
            best = sorted(passing, key=lambda hit: (-hit[1], hit[0]))[: query["limit"]]
            assert [(hit.id, hit.score) for hit in result.hits] == best
            assert result.candidates == len(candidates)
            if "include" in query:
                assert all(hit.metadata == model[hit.id].get("metadata") for hit in result.hits)


@pytest.mark.parametrize("is_mapped", [False, True], ids=["heap", "mapped"])
def test_the_store_behaves_like_a_dict(monkeypatch, is_mapped):
    StoreAndDict.merges = StoreAndDict.mapped = 0
    if is_mapped:
        small_files(monkeypatch.setattr, documents=4)
        # The writes that are made during a merge must not wait for it.
        monkeypatch.setattr(Merger, "make_room", lambda _: None)
    # Tiny write buffers and parts, so that a few documents make many segments of many parts.
    monkeypatch.setattr(changes, "BUFFER_WEIGHT", 16)
    monkeypatch.setattr(segments, "PART_BYTES", 40)
    run_state_machine_as_test(
        StoreAndDict, settings=settings(max_examples=30, stateful_step_count=40)
    )
    assert StoreAndDict.merges > 15
    assert (StoreAndDict.mapped > 10) == is_mapped
