import sqlite3
from contextlib import closing

import pytest

from nearsift.hashing.markup import samples
from nearsift.index.segment import contents

FLAGS = ("strip_html", "fold_accents", "keep_symbols")
STYLE = "<style>" + "".join(f".c{n}{{margin:{n}px}}" for n in range(40)) + "</style>"
STORED_BY_DEFAULT = (
    '{"threshold":0.5,"recall":0.99,"hashes_per_table":4,"tables":72,'
    '"scheme":"improved","seed":1,"shingle":{"unit":"word","size":3}}'
)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("flag", "stored", "same", "other"),
    [
        ("strip_html", STYLE + "<p>Brew the tea", "Brew <b>the</b>&nbsp;tea", STYLE + "<p>Oil it"),
        ("fold_accents", "Un café à Łódź", "un cafe a lódz", "un cafe a lyon"),
        ("keep_symbols", "Is it 31+4?", "is it 31 + 4", "Is it 31-4?"),
    ],
    ids=FLAGS,
)
def test_queries_and_documents_are_read_alike(api, flag, stored, same, other):
    api.call("PUT", status=201, json={flag: True})
    api.add(a=stored)
    api.restart()
    described = api.call("GET")
    assert [described[each] for each in FLAGS] == [each == flag for each in FLAGS]
    assert api.search(same, threshold=0.5) == [("a", 1.0)]
    assert api.search(other, threshold=0.5) == []
    assert api.call("GET", "/documents/a")["text"] == stored
    copies = [{"id": "b", "text": same}, {"id": "d", "text": other}]
    written = api.call("POST", "/documents?skip_similar=0.9", json=copies)
    assert written["skipped"] == [{"id": "b", "duplicate_of": "a", "score": 1.0}]
    error = api.refused("PUT", "", 409, "settings_conflict", json={})
    assert f"{flag} is True, not False" in error["message"]


def test_sqlite_stores_no_false_setting(api, tmp_path):
    api.call("PUT", status=201, json=dict.fromkeys(FLAGS, False))
    api.stack.close()
    (path,) = (each for each in tmp_path.iterdir() if each.read_bytes().startswith(b"SQLite"))
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT settings FROM collections").fetchall() == [(STORED_BY_DEFAULT,)]


@pytest.mark.parametrize("api", ["redis"], indirect=True)
def test_redis_stores_no_false_setting(api, redis):
    api.call("PUT", status=201, json=dict.fromkeys(FLAGS, False))
    entry = redis.ask("HGET", "nearsift:{catalog}", "c")
    assert entry.endswith(f'"settings":{STORED_BY_DEFAULT}}}'.encode())


@pytest.mark.contract
def test_a_passage_is_a_stretch_of_the_page_as_it_was_sent(api):
    api.call("PUT", status=201, json=dict.fromkeys(FLAGS, True))
    passage = "&Eacute;crire <b>du</b>\r\nC++ au caf&eacute;"
    page = f"<p hidden>Ecrire du C++ au cafe</p>{STYLE}<p>😀 Il faut {passage}, dit-il.</p>"
    api.add(a=page)
    query = {"text": "ecrire du c++ au cafe", "include": ["passage"], "exact": True}
    (hit,) = api.call("POST", "/search", json=query)["hits"]
    start = page.index(passage)
    assert hit["passage"] == {"text": passage, "start": start, "end": start + len(passage)}


def test_warnings_count_the_words_as_the_collection_does(api):
    def warnings(text):
        return " ".join(api.call("POST", "/search", json={"text": text}).get("warnings", []))

    api.call("PUT", status=201, json={"strip_html": True, "keep_symbols": True})
    assert "shorter than one shingle" in warnings("<p class='a b c'>green tea</p>")
    assert "no letters or digits or symbols in its visible text" in warnings(STYLE)
    assert warnings("1+1") == ""


def test_a_set_that_symbols_make_too_large_is_refused(api):
    api.restart(max_elements=12)
    api.call("PUT", status=201, json={"keep_symbols": True, "shingle": {"unit": "char"}})
    reply = api.call("POST", "/documents", 422, json=[{"id": "a", "text": "a+b*c/d=e"}])
    assert "more than 12 distinct elements" in reply["error"]["message"]


def test_a_parser_that_reads_pages_differently_is_refused(api, monkeypatch):
    api.call("PUT", status=201, json={"strip_html": True})
    monkeypatch.setitem(samples.SAMPLES, "<p>one<p>two", "onetwo")
    monkeypatch.setattr(
        contents, "parser_is_as_expected", samples.parser_is_as_expected.__wrapped__
    )
    error = api.refused("POST", "/search", 501, "not_supported", json={"text": "one two"})
    assert "selectolax" in error["message"]
