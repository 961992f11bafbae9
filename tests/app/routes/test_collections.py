import pytest

pytestmark = pytest.mark.contract

DEFAULTS = {
    "threshold": 0.5,
    "recall": 0.99,
    "hashes_per_table": 4,
    "tables": 72,
    "scheme": "improved",
    "seed": 1,
    "shingle": {"unit": "word", "size": 3},
}


def settings_of(reply):
    return {key: reply[key] for key in DEFAULTS}


def test_creating_twice(api):
    created = api.call("PUT", status=201)
    assert settings_of(created) == DEFAULTS
    assert (created["name"], created["count"], created["warnings"]) == ("c", 0, [])
    assert api.call("PUT", json={}) == api.call("PUT", json=DEFAULTS) == created
    error = api.refused("PUT", "", 409, "settings_conflict", json={"seed": 2})
    assert "seed is 1, not 2" in error["message"]


def test_a_write_creates_with_the_defaults(api):
    api.add(a=range(40), b=range(60))
    reply = api.call("GET")
    assert (settings_of(reply), reply["count"], reply["sizes"]["elements"]) == (DEFAULTS, 2, 100)


def test_given_k_and_l_are_read_back_and_used(api):
    asked = {"hashes_per_table": 3, "tables": 7, "seed": 2**64 - 1}
    api.call("PUT", status=201, json=asked)
    api.add(**{str(n): range(1000 * n, 1000 * n + 150) for n in range(500)})
    api.restart()
    resolved = settings_of(api.call("GET"))
    assert resolved == DEFAULTS | asked | {"recall": 0.6073}
    assert api.call("PUT", json=resolved)["warnings"] == []
    queries = [{"tokens": list(range(1000 * n + 50, 1000 * n + 200))} for n in range(500)]
    queries = [query | {"threshold": 0.5, "exact": False} for query in queries]
    results = api.call("POST", "/search/batch", json={"queries": queries})["results"]
    assert results[0]["expected_recall"] == pytest.approx(1 - (1 - 0.5**3) ** 7)
    assert sum(len(each["hits"]) for each in results) / 500 == pytest.approx(0.607, abs=0.07)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"hashes_per_table": 0, "tables": 7}, "hashes_per_table"),
        ({"hashes_per_table": 3, "tables": 2**31}, "16384"),
        ({"hashes_per_table": 3, "tables": 10**400}, "tables"),
        ({"tables": 2**31}, "both"),
        ({"hashes_per_table": True, "tables": 2.0}, "integer"),
        ({"treshold": 0.5}, "treshold: unknown field"),
        ({"shingle": {"units": "char"}}, "shingle.units: unknown field"),
        ({"shingle": {"size": 0}}, "shingle.size"),
        ({"threshold": 0}, "threshold"),
        ({"threshold": 1e-9}, "raise the threshold"),
        ({"recall": 1}, "exact"),
        ({"recall": 0}, "recall"),
        ({"scheme": "fast"}, "rehash"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings(api, settings, cause):
    assert cause in api.refused("PUT", "", 422, "invalid_settings", json=settings)["message"]
    assert api.client.get("/collections").json() == {"collections": []}


@pytest.mark.parametrize("name", ["a%20b", ".hidden", "a%0A", "é", "x" * 999, "a';--"])
def test_bad_names(api, name):
    api.refused("PUT", "", 422, "invalid_request", collection=name)
    api.refused("POST", "/documents", 422, "invalid_request", collection=name, json=[])


def test_collections_are_separate_and_a_deleted_one_stays_gone(api):
    api.add("c", a=[1])
    api.add("C", a=[2])
    assert api.call("DELETE") == {"deleted": True}
    api.refused("DELETE", "", 404, "collection_not_found")
    api.call("PUT", status=201, json={"seed": 2})
    api.restart()
    listed = api.client.get("/collections").json()["collections"]
    assert [(each["name"], each["count"]) for each in listed] == [("C", 1), ("c", 0)]
    assert (api.search([1]), api.search([2], "C")) == ([], [("a", 1.0)])


@pytest.mark.parametrize(("scheme", "warned"), [("improved", True), ("rehash", False)])
def test_short_sets_bring_a_warning(api, scheme, warned):
    api.call("PUT", status=201, json={"scheme": scheme})
    api.add(a=range(10), b=range(100), empty=[])
    assert api.call("GET")["warnings"] == []
    api.add(c=range(10))
    assert ["rehash" in each for each in api.call("GET")["warnings"]] == [True] * warned


def test_k_and_l_that_miss_the_recall_bring_a_warning(api):
    reply = api.call("PUT", status=201, json={"hashes_per_table": 3, "tables": 7, "recall": 0.9})
    assert "0.6073" in reply["warnings"][0]
