import pytest

pytestmark = pytest.mark.contract

METADATA = {
    "a": {"lang": "en", "year": 2019, "tags": ["x", "y"], "ok": True, "by": {"name": "Ada"}},
    "b": {"lang": "de", "year": 2021.0, "tags": [], "ok": 1, "day": "2024-03-01", "by.name": "Bo"},
    "c": {"lang": "en", "year": "2022", "tags": "z", "code": "007", "day": "2023-12-31"},
    "d": {"lang": None, "year": "soon", "code": 7},
    "e": None,
}


@pytest.mark.parametrize(
    ("conditions", "ids"),
    [
        ({}, "abcde"),
        ({"lang": "en"}, "ac"),
        ({"lang": "EN"}, ""),
        ({"lang": {"ne": "en"}}, "bde"),
        ({"lang": None}, "de"),
        ({"lang": "en", "year": {"gte": 2020}}, "c"),
        ({"year": {"gt": 2019, "lt": 2022}}, "b"),
        ({"year": {"lte": 2021}}, "ab"),
        ({"year": {"in": [2021, 2022, "2019"]}}, "abc"),
        ({"code": 7}, "d"),
        ({"code": "007"}, "c"),
        ({"day": {"gte": "2024"}}, "b"),
        ({"tags": {"in": ["y", "z"]}}, "ac"),
        ({"tags": {"eq": "x"}}, "a"),
        ({"tags": {"in": []}}, ""),
        ({"ok": True}, "a"),
        ({"ok": {"gte": 1}}, "b"),
        ({"by.name": {"in": ["Ada", "Bo"]}}, "ab"),
        ({"by": "Ada"}, ""),
        ({"') OR 1=1 --.$[": 1}, ""),
    ],
    ids=str,
)
def test_what_passes(api, conditions, ids):
    api.call(
        "POST",
        "/documents",
        json=[{"id": name, "tokens": [1], "metadata": each} for name, each in METADATA.items()],
    )
    assert "".join(name for name, _ in api.search([1], filter=conditions)) == ids


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"measure": "containment"}])
def test_it_is_applied_before_the_limit(api, options):
    """Thousands of better hits fail the filter."""
    documents = [
        {
            "id": f"{n:04}",
            "tokens": [*range(50), *range(100, 100 + n // 1000)],
            "metadata": {"n": n},
        }
        for n in range(5000)
    ]
    api.call("POST", "/documents", json=documents)
    queries = [
        {"id": "0003", "limit": 3, "filter": {"n": {"in": [3, 4, 300, 4500, 4999]}}, **options},
        {"tokens": list(range(50)), "limit": 1, **options},
        {
            "tokens": list(range(50)),
            "filter": {"n": {"gt": 4997}},
            "include": ["metadata"],
            **options,
        },
    ]
    first, second, third = (
        each["hits"]
        for each in api.call("POST", "/search/batch", json={"queries": queries})["results"]
    )
    assert [[hit["id"] for hit in hits] for hits in (first, second)] == [
        ["0004", "0300", "4500"],
        ["0000"],
    ]
    assert [hit["metadata"]["n"] for hit in third] == [4998, 4999]


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ({"like": "a"}, "unknown operator 'like'"),
        ({}, "or an operator"),
        (["a"], '"in"'),
        ({"in": "a"}, "takes a list"),
        ({"gt": True}, "a number or a string"),
        ({"eq": {}}, "compare with"),
    ],
)
def test_a_bad_condition(api, condition, cause):
    api.add(a=[1])
    error = api.refused(
        "POST", "/search", 422, "invalid_query", json={"id": "a", "filter": {"tag": condition}}
    )
    assert error["message"].startswith("filter: 'tag': ")
    assert cause in error["message"]
