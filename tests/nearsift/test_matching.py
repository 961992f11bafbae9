import datetime
import random

import pandas
import polars
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nearsift

SHOP = {
    "id": [7, 8, 9],
    "name": ["Sony VCT-R640 tripod", None, "Bose SoundLink Mini"],
    "added": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
}
STOCK = {"sku": ["b", "s"], "title": ["bose soundlink mini", "Tripod VCTR640"], "added": [1.5, 2.5]}
FIELDS = {"text_field": "name", "right_field": "title", "right_id_field": "sku"}


def as_dicts(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def rows_of(table):
    if isinstance(table, list):
        return table
    return table.to_pylist() if hasattr(table, "to_pylist") else pyarrow.table(table).to_pylist()


KINDS = [as_dicts, pandas.DataFrame, polars.DataFrame, pyarrow.table]


@pytest.mark.parametrize("make_left", KINDS)
@pytest.mark.parametrize("make_right", KINDS)
def test_the_result_has_the_left_tables_type_and_both_rows_fields(make_left, make_right):
    left = make_left(SHOP)
    result = nearsift.match(left, make_right(STOCK), **FIELDS)
    assert type(result) is type(left)
    first, second = rows_of(result)
    assert list(first.items()) == [
        ("left_id", 9),
        ("right_id", "b"),
        ("score", 1),
        ("name", "Bose SoundLink Mini"),
        ("left_added", datetime.date(2020, 1, 3)),
        ("title", "bose soundlink mini"),
        ("right_added", 1.5),
    ]
    assert (second["left_id"], second["right_id"]) == (7, "s")


@pytest.mark.parametrize("make", KINDS)
def test_an_empty_table_has_no_matches(make):
    empty = make({name: [] for name in STOCK})
    assert len(nearsift.match(make(SHOP), empty, **FIELDS)) == 0
    assert len(nearsift.match(empty, make(STOCK), text_field="title")) == 0
    assert len(nearsift.match(make(SHOP), [], text_field="name")) == 0


def test_columns_keep_their_dtypes():
    left = pandas.DataFrame(SHOP).astype({"id": "UInt8", "name": "category"})
    result = nearsift.match(left, left, text_field="name")
    assert result.dtypes[["left_id", "right_name"]].tolist() == left.dtypes[:2].tolist()
    assert result.index.tolist() == [0, 1]


def test_without_ids_a_row_is_known_by_its_index_label_or_position():
    left = pandas.DataFrame({"text": ["oak", "elm"]}, index=[20, 10])
    assert rows_of(nearsift.match(left, ["fir", None, "ELM"]))[0] == {
        "left_id": 10,
        "right_id": 2,
        "score": 1,
        "left_text": "elm",
        "right_text": "ELM",
    }
    assert nearsift.match(left["text"], left.rename_axis("id"), threshold=1)[0]["left_id"] in (
        10,
        20,
    )


def test_several_fields_paths_and_numbers():
    left = [{"key": {"n": 1}, "paper": {"title": "On oaks"}, "by": ["Ash", "Elm"], "year": 1999.0}]
    right = [{"id": 2, "text": "on oaks. Ash, Elm (1999)"}]
    fields = {"text_field": ["paper.title", "by", "year"], "right_field": "text"}
    (row,) = nearsift.match(left, right, id_field="key.n", right_id_field="id", **fields)
    assert (row["left_id"], row["right_id"], row["score"]) == (1, 2, 1)


def test_clashing_names_are_told_apart():
    left = [{"text": "oak", "score": 1, "left_score": 2, "left_id": 3}]
    (row,) = nearsift.match(left, [{"Text": "oak"}])
    assert list(row)[3:] == [
        "left_text",
        "left_left_score",
        "left_score",
        "left_left_id",
        "right_Text",
    ]


@given(
    st.lists(st.sampled_from(["oak 1", "oak 2", "Oak 2", "oak 3", "elm oak", "oak elm", ""])),
    st.lists(st.sampled_from(["oak", "oak 2", "OAK 2", "oak 4", "oak 5", "elm", ""])),
    st.sampled_from([{}, {"threshold": 0}, {"limit": 1}, {"limit": 3}]),
)
def test_the_order_of_rows_changes_nothing(left_texts, right_texts, options):
    left, right = (
        [{"id": row // 2, "text": text, "row": row} for row, text in enumerate(texts)]
        for texts in (left_texts, right_texts)
    )
    expected = nearsift.match(left, right, **options)
    random.Random(1).shuffle(left)
    random.Random(2).shuffle(right)
    assert nearsift.match(left, right, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text_field": "nmae"}, "left: there is no field 'nmae': .*text_field=.*'name'"),
        ({"text_field": "name"}, "right: there is no field 'name': .*right_field="),
        ({**FIELDS, "right_id_field": "sk"}, "right: there is no field 'sk': .*right_id_field="),
        ({**FIELDS, "text_field": "name.first"}, "no record has the field 'name.first'"),
        ({**FIELDS, "threshold": 80}, "threshold: should be a number from 0 to 1"),
        ({**FIELDS, "limit": 0}, "limit: should be a whole number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(nearsift.InvalidRequestError, match=message):
        nearsift.match(polars.DataFrame(SHOP), as_dicts(STOCK), **options)


@pytest.mark.parametrize(
    ("left", "message"),
    [("a.csv", "not a path"), (["\ud800"], "surrogate"), ([{"text": {"a": 1}}], "holds a dict")],
)
def test_what_is_no_table_of_texts_is_refused(left, message):
    with pytest.raises(nearsift.InvalidRequestError, match=message):
        nearsift.match(left, ["oak"])


def test_large_integer_ids_survive_beside_missing_ones():
    right = polars.DataFrame({"id": [2**60 + 1, None], "text": ["acme", "globex"]})
    pairs = nearsift.match(pandas.DataFrame({"text": ["acme", "globex"]}), right, shingle="char:3")
    assert pairs["right_id"].dropna().tolist() == [2**60 + 1]
