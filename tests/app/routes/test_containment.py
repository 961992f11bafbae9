import pytest

pytestmark = pytest.mark.contract


def test_a_small_set_is_found_in_large_ones_as_the_collection_grows(api):
    api.add(big=range(1, 501), part=range(4, 900), other=range(1000, 40_000))
    assert api.search(range(1, 6), measure="containment") == [("big", 1), ("part", 0.4)]
    api.add(big2=range(1, 401))
    assert api.search(range(1, 6), measure="containment", threshold=1) == [("big", 1), ("big2", 1)]
    api.call("DELETE", "/documents/big")
    assert api.search(id="big2", measure="containment") == [("part", 397 / 400)]


def test_a_passage_is_found_in_its_text(api):
    api.add(book=" ".join(f"word{n}" for n in range(5000)), note="word1 word2")
    query = {"text": "Word70, word71 word72 word73 and more", "measure": "containment"}
    result = api.call("POST", "/search", json=query)
    assert (result["hits"], result["candidates"], result["expected_recall"]) == (
        [{"id": "book", "score": 0.5}],
        2,
        1,
    )
