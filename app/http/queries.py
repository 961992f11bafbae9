"""Queries from a request's body.

msgspec reads a valid query in a fraction of pydantic's time, so it goes first. A body that msgspec
refuses goes to pydantic, whose errors name every field at fault.
"""

import msgspec

from nearsift.app.http import schemas
from nearsift.app.http.body import Body
from nearsift.index.formats.problems import JSON_ERRORS
from nearsift.index.model.errors import InvalidQueryError
from nearsift.index.model.queries import Queries, Query

_REFUSALS = (*JSON_ERRORS, InvalidQueryError)
_ONE = msgspec.json.Decoder(Query)
_MANY = msgspec.json.Decoder(Queries)


def read_one(body: Body) -> Query:
    try:
        return _ONE.decode(body.utf8())
    except _REFUSALS:
        return Query(**dict(schemas.Query.parse(body.json())))


def read_batch(body: Body) -> list[Query]:
    try:
        return _MANY.decode(body.utf8()).queries
    except _REFUSALS:
        return [Query(**dict(each)) for each in schemas.Queries.parse(body.json()).queries]
