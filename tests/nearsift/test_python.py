"""Every test runs on a data directory and on a server."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import nearsift
from nearsift import _loading


@pytest.fixture(params=["embedded", "client"])
def db(request, tmp_path):
    is_embedded = request.param == "embedded"
    with (
        nearsift.open(tmp_path)
        if is_embedded
        else nearsift.Client(request.getfixturevalue("url")) as db
    ):
        yield db


def scores(result):
    return [(hit.id, hit.score) for hit in result.hits]


def test_a_collections_life(db):
    made = db.create("c", threshold=0.6, shingle={"unit": "char"})
    assert (made.name, made.threshold, made.shingle, made.count) == (
        "c",
        0.6,
        {"unit": "char", "size": 3},
        0,
    )
    documents = [
        {"id": "a", "text": "abcde", "metadata": {"n": [1]}},
        {"id": "7", "tokens": [1, "x"]},
        {"id": "e", "text": ""},
    ]
    assert db.add("c", iter(documents)) == nearsift.Written(indexed=3, empty=1, failed=0, errors=[])
    assert db.search("c", "abcd", include=["metadata"]).hits == [
        nearsift.Hit("a", 2 / 3, metadata={"n": [1]})
    ]
    assert db.get("c", 7) == documents[1]
    assert list(db.export("c")) == documents
    assert db.delete("c", {7, "x"}) == nearsift.Deleted(1, ["x"])
    assert db.collections() == [db.describe("c")]
    assert db.audit("c", sample=5).sampled == db.describe("c").count == 2
    db.drop("c")
    assert db.collections() == []


def test_sets_and_numpy_values_are_welcome(db):
    forms = [
        {1, 2, 3},
        (3, 2, 1),
        range(1, 4),
        np.arange(1, 4),
        [np.uint8(1), "2", 3],
        {1: 0, 2: 0, 3: 0}.keys(),
    ]
    db.add("c", [{"id": np.int64(at), "tokens": each} for at, each in enumerate(forms)])
    for form in forms:
        found = db.search("c", tokens=form, threshold=np.float32(0.5), limit=np.int64(6))
        assert scores(found) == [(str(at), 1) for at in range(6)]


@pytest.mark.parametrize("name", ["a/b", "..", ".", "a/../b", "?x=1#y", "%2F é", " "])
def test_any_id_and_text_come_back(db, name):
    document = {"id": name, "text": "one\u2028two\r\n\x85" * 9999}
    db.add("c", [document])
    assert [db.get("c", name)] == list(db.export("c")) == [document]


def test_a_batch_may_be_longer_than_one_request_allows(db):
    db.add("c", ({"id": n, "tokens": [n]} for n in range(3)))
    queries = [{"tokens": [n % 3]} for n in range(10_001)] + [{"id": 0, "limit": 10_000}]
    *results, last = db.search_batch("c", queries, limit=1)
    assert [each.hits[0].id for each in results] == [str(n % 3) for n in range(10_001)]
    assert (last.hits, db.search_batch("c", [])) == ([], [])


def test_sparse_rows_are_their_nonzero_columns(db):
    matrix = sparse.csr_array(([1, 0, 2, 5, -5, 1], [0, 1, 2, 1, 1, 2], [0, 3, 3, 6]), (3, 4))
    assert db.add_csr("c", matrix, ["a", "b", "c"]).empty == 1
    assert [each["tokens"] for each in db.export("c")] == [[0, 2], [], [2]]
    assert matrix.nnz == 6
    bare = SimpleNamespace(indptr=[0, 2], indices=[2, 0])
    assert scores(*db.search_csr("c", bare, exact=True)) == [("a", 1), ("c", 0.5)]


def test_duplicates_filters_and_containment(db, monkeypatch):
    monkeypatch.setattr(_loading, "BATCH_DOCUMENTS", 2)
    spans = {"a": range(20), "b": range(2, 22), "c": range(19), "d": range(4, 24)}
    documents = [
        {"id": name, "tokens": each, "metadata": {"n": at}}
        for at, (name, each) in enumerate(spans.items())
    ]
    assert db.add("c", documents, skip_similar=0.9).skipped == [nearsift.Skipped("c", "a", 0.95)]
    assert list(db.pairs("c")) == [
        nearsift.Pair("a", "b", 18 / 22),
        nearsift.Pair("b", "d", 18 / 22),
    ]
    assert list(db.groups("c", linkage="keep_first")) == [
        nearsift.Group("a", [nearsift.Member("b", "a", 18 / 22)])
    ]
    found = db.search("c", tokens=[3, 4], measure="containment", filter={"n": {"in": {1, 3}}})
    assert scores(found) == [("b", 1), ("d", 0.5)]


def test_an_error_says_how_far_a_load_got(db, monkeypatch):
    monkeypatch.setattr(_loading, "BATCH_DOCUMENTS", 2)
    documents = [{"id": name, "text": "x"} for name in ("a", "b", "c", "", 1.5, "d")]
    with pytest.raises(nearsift.InvalidDocumentError) as caught:
        db.add("c", documents[:4])
    assert caught.value.details == [{"record": 4, "message": "the id is empty"}]
    assert caught.value.indexed == db.describe("c").count == 2
    written = db.add("c", documents, on_error="skip")
    assert (written.indexed, [each["record"] for each in written.errors]) == (4, [4, 5])


MISTAKES = {
    "no collection 'x'": (nearsift.CollectionNotFoundError, lambda db: list(db.export("x"))),
    "no document 'x'": (nearsift.DocumentNotFoundError, lambda db: db.get("c", "x")),
    "no document ''": (nearsift.DocumentNotFoundError, lambda db: db.get("c", "")),
    "other settings": (nearsift.ConflictError, lambda db: db.create("c", seed=2)),
    "sead": (nearsift.InvalidSettingsError, lambda db: db.create("d", sead=2)),
    "cannot name": (nearsift.InvalidRequestError, lambda db: db.drop("c/documents/a")),
    "not one str": (nearsift.InvalidRequestError, lambda db: db.delete("c", "abc")),
    "not one dict": (nearsift.InvalidRequestError, lambda db: db.add("c", {"id": 1, "text": ""})),
    "no field 'text'": (
        nearsift.InvalidDocumentError,
        lambda db: db.add("c", [{"id": 1, "title": ""}]),
    ),
    "lone surrogate": (
        nearsift.InvalidDocumentError,
        lambda db: db.add("c", [{"id": 1, "text": "\ud800"}]),
    ),
    "not bytes": (nearsift.InvalidQueryError, lambda db: db.search("c", tokens=[b"a"])),
    "exactly one": (nearsift.InvalidQueryError, lambda db: db.search("c")),
    "queries\\[1\\]: limit": (
        nearsift.InvalidQueryError,
        lambda db: db.search_batch("c", [{"id": 1}, {"id": 1, "limit": 0}]),
    ),
    "skip_similar": (nearsift.InvalidRequestError, lambda db: db.add("c", [], skip_similar=2)),
    "linkage": (nearsift.InvalidRequestError, lambda db: list(db.groups("c", linkage="x"))),
    "operator": (
        nearsift.InvalidQueryError,
        lambda db: db.search("c", "x", filter={"a": {"b": 1}}),
    ),
    "sample": (nearsift.InvalidRequestError, lambda db: db.audit("c", sample=0)),
    "tocsr": (
        nearsift.InvalidRequestError,
        lambda db: db.add_csr("c", sparse.csc_array((2, 2)), [1, 2]),
    ),
    "1 ids for 2 rows": (
        nearsift.InvalidRequestError,
        lambda db: db.add_csr("c", sparse.csr_array((2, 2)), [1]),
    ),
    "within indices": (
        nearsift.InvalidRequestError,
        lambda db: db.search_csr("c", SimpleNamespace(indptr=[0, 2], indices=[1])),
    ),
    "add_csr": (nearsift.InvalidRequestError, lambda db: db.add("c", sparse.csr_array((2, 2)))),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_the_same_error_either_way(db, cause):
    db.add("c", [{"id": "a", "text": "x"}])
    kind, mistake = MISTAKES[cause]
    with pytest.raises(kind, match=cause) as caught:
        mistake(db)
    assert pickle.loads(pickle.dumps(caught.value)).message == caught.value.message
    assert list(db.export("c")) == [{"id": "a", "text": "x"}]


def test_nothing_works_once_closed(db):
    db.close()
    with pytest.raises(nearsift.NearsiftError, match="closed"):
        db.collections()


def test_a_directory_is_free_again_once_its_owner_is_dropped(tmp_path):
    first = nearsift.open(str(tmp_path))
    first.add("c", [{"id": 1, "text": "x"}])
    with pytest.raises(nearsift.StorageError, match="another nearsift process"):
        nearsift.open(tmp_path)
    del first
    with nearsift.open(tmp_path) as second:
        assert second.describe("c").count == 1


def test_the_public_surface():
    assert set(nearsift.__all__) == {
        *[
            "match",
            "read",
            "Group",
            "Member",
            "Pair",
            "Passage",
            "Skipped",
            "AccessError",
            "OverloadedError",
        ],
        *["Cleaned", "Decontaminated", "Drop", "decontaminate", "dedupe"],
        *["Audit", "Client", "Collection", "CollectionNotFoundError", "ConflictError", "Database"],
        *["Deleted", "DocumentNotFoundError", "Hit", "InvalidDocumentError", "InvalidQueryError"],
        *[
            "InvalidRequestError",
            "InvalidSettingsError",
            "NearsiftError",
            "NotFoundError",
            "Result",
        ],
        *["StorageError", "StorageFullError", "UnreachableError", "Written", "__version__", "open"],
    }
    errors = [getattr(nearsift, name) for name in nearsift.__all__ if name.endswith("Error")]
    assert all(issubclass(each, nearsift.NearsiftError) for each in errors)


def test_a_client_loads_no_kernel(url):
    script = (
        "import sys, nearsift; nearsift.Client(sys.argv[1]).add('c', [{'id': 1, 'text': 'x'}]); "
        "print({'numba', 'numpy', 'nearsift.app'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, url], text=True) == "set()\n"
