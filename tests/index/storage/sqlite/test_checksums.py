import enum

import numpy as np
import pytest

import nearsift
from benchmarks.server import Server
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.model.queries import Query
from nearsift.index.storage.sqlite import recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported
from tests.index.storage.sqlite.helpers import run_sql

LETTER = Document("letter", "Pay Zoë, not Bob.", metadata={"sum": 100})
BASKET = Document("basket", tokens=[7, "oak", 7])
LONG = Document("long", "Mind the gap. " * 1000)


@pytest.fixture
def filled(store, tmp_path):
    store.upsert("c", [*disjoint(100, 103), LETTER, BASKET, LONG])
    store.close()
    return tmp_path


def messages(folder):
    return [each.message for each in recovery.check(folder).findings]


@pytest.mark.parametrize(
    ("document", "change"),
    [
        (LETTER, "text = 'pay Zoë, not Bob.'"),
        (LETTER, "text = 'Pay Zoë not, Bob.'"),
        (LETTER, "text = CAST(x'ff' AS TEXT)"),
        (LETTER, "text = NULL"),
        (LETTER, "tokens = '[1]'"),
        (LETTER, "metadata = '{\"sum\":900}'"),
        (LETTER, "metadata = NULL"),
        (LETTER, "content_crc32 = NULL"),
        (LETTER, "metadata_crc32 = NULL"),
        (BASKET, "tokens = '[7,\"oak\"]'"),
        (BASKET, "text = tokens, tokens = NULL"),
        (BASKET, "metadata = '{}'"),
        (LONG, "text = rtrim(text)"),
    ],
    ids=lambda each: getattr(each, "id", each),
)
def test_a_damaged_document_is_named_and_never_served(filled, document, change):
    run_sql(filled, f"UPDATE documents SET {change} WHERE id = '{document.id}'")
    refusal = f"the document '{document.id}' is damaged"
    assert messages(filled) == [f"c: {refusal}"]
    query = Query(text=document.text, tokens=document.tokens, include=["text", "tokens"])
    with Store(filled) as store:
        for read in (
            lambda: store.get("c", document.id),
            lambda: store.page("c", "", 10),
            lambda: exported(store),
            lambda: store.search("c", [query]),
        ):
            with pytest.raises(StorageError, match=refusal):
                read()
        assert [store.get("c", "100")] == disjoint(100, 101)
        store.upsert("c", [document])
        assert store.get("c", document.id) == document
    assert messages(filled) == []


@pytest.mark.parametrize("metadata", ["'{\"sum\":900}'", "NULL"])
def test_a_filter_refuses_damaged_metadata(filled, metadata):
    run_sql(filled, f"UPDATE documents SET metadata = {metadata} WHERE id = 'letter'")
    with Store(filled) as store, pytest.raises(StorageError, match="'letter' is damaged"):
        store.search("c", [Query(text=LETTER.text, filter={"sum": 100})])


def test_a_flipped_bit_in_any_byte_of_a_document_is_found(filled):
    whole = (filled / DATABASE_FILE).read_bytes()
    cells = 'Pay Zoë, not Bob.{"sum":100}'.encode()
    start = whole.index(b"letter" + cells) + len("letter")
    # The two checksums follow the cells, and take at least four bytes each.
    for at in range(start, start + len(cells) + 8):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << at % 8
        (filled / DATABASE_FILE).write_bytes(flipped)
        assert messages(filled) == ["c: the document 'letter' is damaged"]


def test_a_damaged_id_is_reported_with_the_true_one(store, tmp_path):
    store.upsert("c", [LETTER, *disjoint(0, 600)])
    store.close()
    run_sql(tmp_path, "UPDATE documents SET id = 'latter' WHERE id = 'letter'")
    assert messages(tmp_path) == [
        "c: the document 'latter' is damaged",
        "c: the document 'letter' is lost, or is not what was indexed",
    ]


def test_an_export_does_not_skip_a_lost_document(store, tmp_path):
    store.upsert("c", disjoint(0, 600))
    store.close()
    run_sql(tmp_path, "DELETE FROM documents WHERE id = '9'")
    with Store(tmp_path) as reopened, pytest.raises(StorageError, match="document is lost"):
        exported(reopened)


def test_a_server_does_not_end_an_export_quietly_at_a_damaged_document(store, tmp_path):
    store.upsert("c", disjoint(0, 2000))
    store.close()
    run_sql(tmp_path, "UPDATE documents SET metadata = '{}' WHERE id = '1900'")
    with Server(tmp_path) as server, nearsift.Client(server.url, retries=0) as db:
        with pytest.raises(nearsift.StorageError, match="'1900' is damaged"):
            db.get("c", 1900)
        with pytest.raises(nearsift.NearsiftError):
            list(db.export("c"))


def test_unusual_documents_pass_their_checksums(store):
    class Sign(str, enum.Enum):  # noqa: UP042 (a StrEnum would format as its value)
        STOP = "Stop here."

    unusual = [
        Document("enum", Sign.STOP),
        Document("numpy", np.str_("Go on.")),
        Document("nul", "a\0b", metadata={"a\0": "é" * 9000}),
        Document("東京", "", metadata={}),
        Document("none", tokens=[]),
        Document("wide", tokens=[-1, 2**64 - 1, 2**70, ""]),
    ]
    store.upsert("c", unusual)
    assert exported(store) == unusual
