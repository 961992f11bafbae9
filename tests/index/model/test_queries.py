"""The options of a search are defined once, and every interface has all of them."""

from nearsift.app.http import schemas
from nearsift.cli.commands.search import search
from nearsift.index.model.queries import OPTIONS, Query


def test_every_interface_has_every_option_with_its_default():
    query = Query(text="a")
    model = schemas.Query.parse({"text": "a"})
    flags = search.make_context("search", ["c", "a"]).params
    assert len(OPTIONS) >= 6
    for name, (_, option) in OPTIONS.items():
        defaults = [getattr(query, name), getattr(model, name), flags[name]]
        assert [each or None for each in defaults] == [option.default or None] * 3
