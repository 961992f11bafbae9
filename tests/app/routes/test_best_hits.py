"""What a search with no options returns and says, on both stores."""

import pytest

from nearsift.index.search import passages
from nearsift.index.storage.sqlite.store import Store

pytestmark = pytest.mark.contract

STORY = "Rain fell all week. 😀 The Night-Bus leaves from the NORTH side; or so we hear. Rain fell."


def search(api, **query):
    return api.call("POST", "/search", json=query)


def test_a_distant_match_is_found_or_else_the_reply_says_why_not(api):
    api.add(far=range(98, 200), none=range(500, 600))
    reply = search(api, tokens=list(range(100)))
    if isinstance(api.store, Store):
        assert reply["hits"] == [{"id": "far", "score": 0.01}]
        assert (reply["method"], reply["expected_recall"], "warnings" in reply) == (
            "lists",
            1,
            False,
        )
    else:
        assert (reply["hits"], reply["method"], reply["expected_recall"]) == ([], "buckets", 0)
        assert "Redis" in reply["warnings"][0]


@pytest.mark.parametrize("options", [{"limit": 1}, {"threshold": 0.5}])
def test_an_answer_that_is_sure_has_no_warning(api, options):
    api.add(near=range(1, 101))
    reply = search(api, tokens=list(range(100)), **options)
    assert (len(reply["hits"]), reply["expected_recall"] >= 0.99) == (1, True)
    assert "warnings" not in reply


def test_a_short_set_is_never_promised_the_curve_of_a_long_one(api):
    api.add(a=range(10))
    reply = search(api, tokens=list(range(10)), threshold=0.5)
    if reply["method"] == "buckets":
        assert 0.9 < reply["expected_recall"] < 0.965
        assert len(reply["warnings"]) == 1
    assert (reply["method"] == "lists") == isinstance(api.store, Store)


@pytest.mark.parametrize("exact", [None, True, False])
def test_a_text_shorter_than_a_shingle_gets_a_warning(api, exact):
    api.add(a=STORY)

    def warnings(**query):
        single = search(api, exact=exact, **query).get("warnings", [])
        batch = {"queries": [{"text": STORY}, query | {"exact": exact}]}
        results = api.call("POST", "/search/batch", json=batch)["results"]
        assert results[1].get("warnings", []) == single
        return " ".join(each for each in single if "Redis" not in each)

    assert "at least 3 words" in warnings(text="Night-bus!")
    assert "at least 3 words" in warnings(text="東京")
    assert "no letters or digits" in warnings(text=" ?! ")
    for query in ({"text": "the night bus"}, {"text": "no no no no"}, {"tokens": ["bus"]}):
        assert warnings(**query) == ""


def test_the_passage_is_the_shared_stretch_as_it_was_written(api):
    api.add(story=STORY, tokens=["the night bus"])
    query = "Rain fell all... the night bus leaves from the north side"
    story, tokens = search(api, text=query, exact=True, include=["passage"])["hits"]
    start = STORY.index("The Night")
    shared = "The Night-Bus leaves from the NORTH side"
    assert story["passage"] == {"text": shared, "start": start, "end": start + len(shared)}
    assert (set(story), set(tokens)) == ({"id", "score", "passage"}, {"id", "score"})


def test_a_passage_runs_over_a_small_edit_and_serves_a_search_by_id(api):
    words = [f"w{n}" for n in range(40)]
    edited = " ".join([*words[:20], "changed", *words[21:]])
    api.add(a=" ".join(words), b=f"An opening of its own. {edited}. And an end.")
    (hit,) = search(api, id="a", exact=True, include=["passage"])["hits"]
    assert hit["passage"]["text"] == edited


def test_a_passage_deep_in_a_long_text(api, monkeypatch):
    monkeypatch.setattr(passages, "_WINDOW", 300)
    monkeypatch.setattr(passages, "_OVERLAP", 60)
    text = " ".join(f"w{n}" for n in range(400))
    api.add(a=text)
    for first in range(0, 395, 13):
        query = " ".join(f"w{n}" for n in range(first, first + 6))
        (hit,) = search(api, text=query, exact=True, include=["passage"])["hits"]
        assert hit["passage"]["text"] == query == text[hit["passage"]["start"] :][: len(query)]
