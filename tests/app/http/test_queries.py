import asyncio
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearsift.app.http import queries, schemas
from nearsift.app.http.body import Body
from nearsift.app.routes.coalescing import Coalescer
from nearsift.index.model.errors import CollectionNotFoundError, InvalidQueryError
from nearsift.index.model.queries import Query

VALUES = [None, True, -1, 0, 1, 1.0, 0.5, 1.5, 10_000, 10_001, 2**70, "", "a", "jaccard", {}]
VALUES += [[], ["text"], ["a", 1, -(2**70)], [1.0], [True], [None]]


def fields(query):
    return {name: getattr(query, name) for name in Query.__struct_fields__} | {
        "include": list(query.include)
    }


@settings(max_examples=1000)
@given(
    st.sampled_from([{}, {"text": "a"}, {"id": 1}]),
    st.dictionaries(
        st.sampled_from([*Query.__struct_fields__, "other"]), st.sampled_from(VALUES), max_size=2
    ),
)
def test_the_quick_reader_takes_exactly_what_the_documented_model_does(base, changes):
    body = Body(json.dumps(base | changes).encode(), limit=10**6)
    try:
        expected = schemas.Query.parse(base | changes)
    except InvalidQueryError:
        with pytest.raises(InvalidQueryError):
            queries.read_one(body)
    else:
        assert fields(queries.read_one(body)) == fields(expected)


def test_searches_of_one_turn_are_one_batch_for_each_collection(api, monkeypatch):
    api.add(a=[1], b=[2])
    batches = []
    real = api.store.search_within_budget
    monkeypatch.setattr(api.store, "search_within_budget", lambda *a: batches.append(a) or real(*a))

    async def ask():
        coalescer = Coalescer(api.store)
        asked = [("c", 2), ("missing", 1), ("c", 9), ("c", 1)]
        futures = [coalescer.search(name, Query(tokens=[token])) for name, token in asked]
        futures.pop(2).cancel()
        return await asyncio.gather(*futures, return_exceptions=True)

    second, missing, first = asyncio.run(ask())
    assert (first.hits[0].id, second.hits[0].id) == ("a", "b")
    assert isinstance(missing, CollectionNotFoundError)
    assert [(name, len(batch)) for name, batch in batches] == [("c", 2), ("missing", 1)]


def test_a_search_too_heavy_for_the_loop_is_answered_in_full(api):
    api.add(**{f"n{n}": [*range(60), 100 + n] for n in range(3000)}, last=range(60))
    assert api.store.search_within_budget("c", [Query(tokens=list(range(60)))]) == [None]
    assert api.search(range(60), limit=1) == [("last", 1.0)]
