import random

import numpy as np
import pytest

from nearsift.hashing.ragged import Ragged
from nearsift.index.ingest import batch
from nearsift.index.ingest.set_buffer import SetBuffer
from nearsift.index.model.documents import Document, Rows, plain_rows, to_row
from nearsift.index.model.errors import InvalidBatchError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(batch, "_CHUNK_COST", 5000)


def found(store, documents):
    queries = [Query(each.text, each.tokens, threshold=1) for each in documents]
    return [[hit.id for hit in result.hits] for result in store.search("c", queries)]


@pytest.mark.parametrize("threads", [1, 3])
def test_mixed_records_with_repeats_and_faults_across_chunks(tmp_path, threads):
    draw = random.Random(1)
    records = []
    kept = {}
    for n in range(2500):
        # Long runs of one kind leave columns out of whole statements.
        content = {"text": f"text {n} é"} if n < 600 or n % 3 == 0 < 1900 - n else {"tokens": [n]}
        document = Document(str(draw.randrange(4000)), **content)
        document.metadata = {"n": n} if 1000 < n < 1100 else None
        if n % 500 == 7:
            document.text = None
            document.tokens = list(range(101))
        elif n % 500 == 3:
            document.id = ""
        else:
            kept.pop(document.id, None)
            kept[document.id] = document
        records.append(document)
    with Store(tmp_path, Limits(max_elements=100), threads) as store:
        outcome = store.upsert("c", records, skip_invalid=True)
        assert (outcome.indexed, outcome.failed) == (2490, 10)
        assert [at for at, _ in outcome.problems] == [n for n in range(2500) if n % 500 in (3, 7)]
        assert found(store, kept.values()) == [[name] for name in kept]
    with Store(tmp_path) as store:
        assert exported(store) == list(kept.values())
        assert found(store, kept.values()) == [[name] for name in kept]


@pytest.mark.parametrize(
    "name",
    ["a", 7, "", "a\n", "\x7f", "é", "a" * 512, "a" * 513, "é" * 257],
    ids=lambda name: ascii(name)[:9],
)
@pytest.mark.parametrize(
    "fields",
    [{"text": "a"}, {"text": ""}, {}, {"text": "a", "tokens": []}, {"text": "a", "metadata": {}}],
)
def test_the_short_cut_for_plain_rows_agrees_with_the_rules(name, fields):
    documents = [Document("first", "text"), Document(name, **fields)]
    limits = Limits()
    plain = plain_rows(documents, limits)
    assert (plain is not None) == (name in ("a", 7, "a" * 512) and list(fields) == ["text"])
    assert plain is None or plain == Rows.of([to_row(each, limits) for each in documents])


def test_a_short_text_that_folds_to_too_many_elements_is_refused(tmp_path):
    with Store(tmp_path, Limits(max_elements=12), threads=2) as store:
        store.create("c", RequestedSettings(shingle={"unit": "char"}))
        with pytest.raises(InvalidBatchError, match="more than 12"):
            store.upsert("c", [*disjoint(0, 500), Document("short", "\ufdfa")])
        assert exported(store) == []


def test_a_failure_in_hashing_undoes_the_rows(tmp_path, monkeypatch):
    def enter(keys, first_position, entries, real=batch.tables.enter):
        if first_position + len(keys) == entries.shape[1]:
            raise MemoryError
        real(keys, first_position, entries)

    with Store(tmp_path, threads=2) as store:
        store.upsert("c", disjoint(0, 10))
        monkeypatch.setattr(batch.tables, "enter", enter)
        with pytest.raises(MemoryError):
            store.upsert("c", disjoint(5, 1000))
        assert store.page("c", "", 99) == exported(store) == disjoint(0, 10)


def test_a_pile_takes_chunks_in_any_order_and_beyond_its_expectation():
    rows = [np.arange(n % 7, dtype=np.uint64) + np.uint64(n) for n in range(60)]
    buffer = SetBuffer(60, expected_elements=5)
    for first in random.Random(1).sample(range(0, 60, 4), 15):
        buffer.add(first, Ragged.of(rows[first : first + 4]))
    assert list(map(np.ndarray.tolist, buffer.sets())) == list(
        map(np.ndarray.tolist, Ragged.of(rows))
    )
