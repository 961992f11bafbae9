import pytest

pytestmark = pytest.mark.contract


def span(first, last):
    return list(range(first, last + 1))


def test_the_threshold_is_inclusive_and_applies_to_exact_scores(api):
    api.add(x=span(1, 7) + span(101, 103), y=span(1, 8) + span(201, 202), z=span(1, 6))
    assert api.search(span(1, 10), threshold=0.6) == [("y", 2 / 3), ("z", 0.6)]


def test_the_limit_keeps_the_best_not_the_first(api):
    api.add(a=span(1, 7), b=span(1, 9), c=span(1, 8))
    assert api.search(span(1, 10), limit=2) == [("b", 0.9), ("c", 0.8)]


def test_order_and_repeats_do_not_matter(api):
    api.add(a=span(1, 50), b=span(1, 51))
    assert api.search(span(1, 50)[::-1] * 2, threshold=1.0) == [("a", 1.0)]


def test_unknown_tokens_count(api):
    api.add(a=["oak", "elm"])
    assert api.search(["oak", "elm", "fir", "yew", "ash", "box"], exact=True) == [("a", 1 / 3)]


@pytest.mark.parametrize("scheme", ["improved", "rotation", "classic", "rehash"])
def test_sets_of_every_size_find_themselves_across_a_restart(api, scheme):
    api.call("PUT", status=201, json={"scheme": scheme})
    sets = {str(size): span(1, size) for size in (1, 2, 7, 200_000, 64, 5000)}
    for name, members in sets.items():
        api.add(**{name: members})
    for _ in range(2):
        for name, members in sets.items():
            assert api.search(members, limit=1) == [(name, 1.0)]
        api.restart()


def test_large_sets_are_scored_exactly(api):
    api.add(a=span(1, 200_000))
    assert api.search(span(100_001, 300_000), exact=True) == [("a", 1 / 3)]


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("high_bit", [2**32, 2**63, 2**64])
def test_high_bits_are_not_dropped(api, exact, high_bit):
    api.add(a=[7])
    assert api.search([7 + high_bit], exact=exact) == []


def test_the_best_match_may_be_the_last_of_a_crowded_bucket(api):
    api.add(**{str(n): span(1, 95) + span(1000 + 5 * n, 1004 + 5 * n) for n in range(2000)})
    api.add(last=span(1, 100))
    assert api.search(span(1, 100), limit=1) == [("last", 1.0)]


def test_pairs_above_a_high_threshold_are_found(api):
    api.call("PUT", status=201, json={"threshold": 0.9})
    api.add(**{str(n): span(1000 * n + 1, 1000 * n + 200) for n in range(200)})
    found = [
        api.search(span(1000 * n + 6, 1000 * n + 205)) == [(str(n), 195 / 205)] for n in range(200)
    ]
    assert sum(found) >= 198


@pytest.mark.parametrize("exact", [False, True])
def test_short_texts_match_their_equals_and_empty_ones_nothing(api, exact):
    api.call("PUT", status=201, json={"shingle": {"unit": "word", "size": 5}})
    assert api.add(a="green tea", b="night bus", c="green tea", d="", e=[])["empty"] == 2
    found = [api.search(id=each, exact=exact) for each in "abcde"]
    assert found == [[("c", 1.0)], [], [("a", 1.0)], [], []]


def test_ties_go_by_id_within_the_limit(api):
    for name in ("b", "é", "10", "ab", "9", "a", "B"):
        api.add(**{name: [1]})
    assert [name for name, _ in api.search([1], limit=5)] == ["10", "9", "B", "a", "ab"]


def test_integers_and_their_decimal_strings_are_the_same(api):
    api.call("POST", "/documents", json=[{"id": 7, "tokens": [42]}, {"id": "8", "tokens": ["42"]}])
    assert api.search(id="7") == [("8", 1.0)]
    assert api.search(id=8) == [("7", 1.0)]


def test_character_shingles(api):
    api.call("PUT", status=201, json={"shingle": {"unit": "char"}})
    api.add(a="Müller, Jan")
    assert api.search("MU\u0308LLER JON") == [("a", 6 / 10)]


def test_the_reply(api):
    document = {"id": "a", "text": "one two three four", "metadata": {"lang": "en"}}
    api.call("POST", "/documents", json=[document, {"id": "b", "text": "unrelated"}])
    query = {"text": "One, two, three.", "include": ["text", "tokens", "metadata"]}
    query["exact"] = False
    reply = api.call("POST", "/search", json=query)
    assert reply.pop("took_ms") > 0
    assert reply == {
        "hits": [document | {"score": 0.5}],
        "candidates": 1,
        "expected_recall": pytest.approx(1 - (1 - 0.5**4) ** 72),
        "method": "buckets",
    }
    low = api.call("POST", "/search", json=query | {"threshold": 0.2})
    assert low["expected_recall"] == pytest.approx(1 - (1 - 0.2**4) ** 72)
    exact = api.call("POST", "/search", json=query | {"threshold": 0.2, "exact": True})
    assert (exact["expected_recall"], exact["candidates"], exact["method"]) == (1, 2, "lists")


def test_a_batch_answers_like_single_searches(api):
    api.add(**{str(n): span(n, n + 9) for n in range(100)}, text="some words to find")
    kinds = [{"text": "some words to find here"}, {"tokens": []}, {"id": 5, "include": ["tokens"]}]
    queries = [{"tokens": span(n, n + 9), "limit": 1 + n % 4} for n in range(70)] + kinds * 3
    results = api.call("POST", "/search/batch", json={"queries": queries})["results"]
    singles = [api.call("POST", "/search", json=query) for query in queries]
    assert [each | {"took_ms": 0} for each in results] == [e | {"took_ms": 0} for e in singles]
    assert api.call("POST", "/search/batch", json={"queries": []}) == {"results": []}


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({}, "exactly one"),
        ({"text": "a", "id": "a"}, "exactly one"),
        ({"text": "a", "treshold": 1}, "treshold: unknown field"),
        ({"text": "a", "x" * 9999: 1}, "unknown field"),
        ({"text": "a", "limit": 0}, "limit"),
        ({"text": "a", "limit": 10_001}, "limit"),
        ({"text": "a", "limit": 2.0}, "limit"),
        ({"text": "a", "limit": True}, "limit"),
        ({"text": "a", "threshold": 1.1}, "threshold"),
        ({"text": "a", "exact": "yes"}, "exact"),
        ({"text": "a", "include": ["score"]}, "include[0]"),
        ({"tokens": [1, 1.5]}, "tokens[1]: should be a string or an integer"),
        ({"tokens": [True]}, "tokens[0]"),
        ({"text": ["long " * 9999]}, "text"),
        (["text"], "should be a JSON object"),
    ],
)
def test_bad_queries(api, query, cause):
    api.add(a="a")
    assert cause in api.refused("POST", "/search", 422, "invalid_query", json=query)["message"]
    batch = {"queries": [{"text": "fine"}, query]}
    error = api.refused("POST", "/search/batch", 422, "invalid_query", json=batch)
    assert error["message"].startswith("queries[1]")


def test_what_is_not_there(api):
    api.refused("POST", "/search", 404, "collection_not_found", json={"text": "a"})
    api.add(a="a")
    for missing in ("b", "a\0", ""):
        api.refused("POST", "/search", 404, "document_not_found", json={"id": missing})
