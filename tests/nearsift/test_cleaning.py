"""`nearsift.dedupe` and `nearsift.decontaminate`."""

import collections
import dataclasses
import datetime
import decimal
import json
import random
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow
import pytest
from click.testing import CliRunner

import nearsift
from nearsift import Drop
from nearsift.cli import main
from nearsift.index.model.documents import Document

BUS = "The night bus leaves from the north side of the station"
PRUNE = "Prune apple trees in late winter before the buds swell"
TEXTS = [BUS, PRUNE, f"{BUS} today"]
Row = collections.namedtuple("Row", "id text")


@dataclasses.dataclass
class Note:
    text: str


def turns(text):
    return [{"role": "user", "content": text}]


def table(kind):
    return pyarrow.table({"text": pyarrow.array(TEXTS, kind), "n": pyarrow.array([1, 2, 3], "i1")})


CONTAINERS = {
    "strings": lambda: TEXTS,
    "tuple": lambda: tuple(TEXTS),
    "tokens": lambda: [each.split() for each in TEXTS],
    "sets": lambda: [set(each.split()) for each in TEXTS],
    "dicts": lambda: [{"Text": each, 7: object()} for each in TEXTS],
    "documents": lambda: [Document(1, each) for each in TEXTS],
    "named tuples": lambda: [Row(1, each) for each in TEXTS],
    "dataclasses": lambda: list(map(Note, TEXTS)),
    "chats": lambda: list(map(turns, TEXTS)),
    "records of chats": lambda: [{"messages": turns(each)} for each in TEXTS],
    "numpy": lambda: np.array(TEXTS),
    "numpy tokens": lambda: np.array([range(9), range(20, 29), range(1, 10)]),
    "pandas": lambda: pandas.DataFrame({"text": TEXTS, "n": pandas.array([1, None, 3])}, [5, 5, 5]),
    "pandas categories": lambda: pandas.DataFrame({"text": pandas.Categorical(TEXTS)}),
    "pandas arrays": lambda: pandas.DataFrame({"tokens": [np.array(x.split()) for x in TEXTS]}),
    "pandas multi-index": lambda: pandas.DataFrame(
        {"text": TEXTS},
        pandas.MultiIndex.from_tuples([(1, "a"), (1, "a"), (0, "b")], names=[*"kk"]),
    ),
    "pandas multi-columns": lambda: pandas.DataFrame({("text", ""): TEXTS, ("a", "b"): 1}),
    "pandas repeated columns": lambda: pandas.DataFrame(
        [[each, 1, 2] for each in TEXTS], columns=["text", 0, 0]
    ),
    "pandas series": lambda: pandas.Series(TEXTS, [9, 8, 9], name="x"),
    "pandas index": lambda: pandas.Index(TEXTS),
    "polars": lambda: polars.from_arrow(table("string")),
    "polars chats": lambda: polars.DataFrame({"messages": list(map(turns, TEXTS))}),
    "polars series": lambda: polars.Series("x", TEXTS),
    "arrow": lambda: table("string"),
    "arrow batch": lambda: table("large_string").to_batches()[0],
    "arrow array": lambda: pyarrow.array(TEXTS).dictionary_encode(),
    "arrow views": lambda: table(pyarrow.string_view()),
    "arrow batch of views": lambda: table(pyarrow.string_view()).to_batches()[0],
    "arrow column of views": lambda: table(pyarrow.string_view())["text"],
    "arrow array of views": lambda: pyarrow.array(TEXTS, pyarrow.string_view()),
}


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, pandas.DataFrame):
        pandas.testing.assert_frame_equal(ours, theirs, check_index_type="equiv")
    elif isinstance(ours, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    else:
        assert ours.equals(theirs) if hasattr(ours, "equals") else ours == theirs


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_what_is_kept_is_of_the_kind_that_was_given(make):
    data = make()
    result = nearsift.dedupe(data)
    assert_same(result.kept, data[:2])
    np.testing.assert_array_equal(result.mask, [True, True, False], strict=True)
    assert [(each.position, each.partner) for each in result.dropped] == [(2, 0)]

    result = nearsift.decontaminate(data, against=data[:1])
    assert_same(result.kept, data[1:2])
    assert result.found.tolist() == [2]

    assert_same(nearsift.dedupe(data[:0]).kept, data[:0])
    assert_same(nearsift.decontaminate(data[:0], data).kept, data[:0])
    assert_same(nearsift.decontaminate(data, data[:0]).kept, data)
    assert_same(nearsift.decontaminate(data, data).kept, data[:0])


def test_iterators_become_lists_and_lazy_frames_stay_lazy():
    assert nearsift.dedupe(iter(TEXTS)).kept == TEXTS[:2]
    assert nearsift.decontaminate(iter(TEXTS), iter([BUS])).kept == [PRUNE]
    kept = nearsift.dedupe(polars.LazyFrame({"text": TEXTS})).kept
    assert kept.collect()["text"].to_list() == TEXTS[:2]


@pytest.mark.parametrize("library", [pandas, polars])
def test_a_table_without_columns_is_empty(library):
    assert len(nearsift.dedupe(library.DataFrame(), text_field="body").kept) == 0


def test_the_drops_make_a_table():
    result = nearsift.dedupe(TEXTS)
    assert result.dropped == [Drop(position=2, partner=0, score=0.9)]
    expected = {"position": [2], "partner": [0], "score": [0.9]}
    assert pandas.DataFrame(result.dropped).to_dict("list") == expected
    assert repr(result) == "<Cleaned: kept 2, dropped 1>"


def test_missing_texts_are_kept_and_numbers_are_texts():
    values = [None, float("nan"), pandas.NA, "", None, 1984.0, "1984", np.int8(7), "7"]
    expected = [True] * 6 + [False, True, False]
    records = [{"text": each} for each in values]
    for data in (values, records, pandas.Series(values), pandas.DataFrame(records)):
        assert nearsift.dedupe(data).mask.tolist() == expected
        assert nearsift.decontaminate(data, values[:5]).mask.all()


def test_a_lone_surrogate_is_compared_and_kept_as_it_is():
    texts = [f"{BUS} \ud83d", BUS, "\udc00"]
    assert nearsift.dedupe(texts).kept == [texts[0], texts[2]]
    assert nearsift.dedupe([{"text": each} for each in texts]).mask.tolist() == [True, False, True]
    assert nearsift.dedupe([["\ud83d"], ["\ud83d"]]).mask.tolist() == [True, False]
    assert nearsift.decontaminate(texts, texts[:1]).kept == [texts[2]]


@pytest.mark.parametrize("make", [list, pandas.DataFrame, polars.DataFrame])
def test_fields_may_be_joined_or_nested(make):
    records = [
        {"title": "Buses", "body": BUS, "post": {"lines": [PRUNE, "x"]}},
        {"title": None, "body": f"Buses {BUS}", "post": {"lines": [BUS]}},
        {"title": "Trees", "body": None, "post": {"lines": [PRUNE]}},
    ]
    assert nearsift.dedupe(make(records), text_field=["title", "body"]).dropped == [Drop(1, 0, 1)]
    assert nearsift.dedupe(make(records), text_field="post.lines[]").dropped == [Drop(2, 0, 8 / 9)]
    (warning,) = nearsift.dedupe(make(records), text_field="post.lines").warnings
    assert "text_field='post.lines[]'" in warning


def zoned(hour, offset):
    zone = datetime.timezone(datetime.timedelta(hours=offset))
    return datetime.datetime(2020, 1, 1, hour, tzinfo=zone)


@pytest.mark.parametrize(
    ("values", "least", "most"),
    [
        ([float("nan"), 2.5, None, -1], 3, 1),
        (["high", "10", 9, None], 2, 1),
        ([2**63 + 1, 2**63 + 2, 2**63], 2, 1),
        ([decimal.Decimal(each) for each in ("NaN", "10", "9")], 2, 1),
        ([pandas.NaT, zoned(9, 0), zoned(10, 5)], 2, 1),
        ([np.datetime64(each, "ns") for each in ("NaT", "2021", "1999")], 2, 1),
        ([datetime.timedelta(each) for each in (5, 10, 2)], 2, 1),
    ],
)
def test_keep_orders_values_and_puts_missing_ones_last(values, least, most):
    records = [{"text": BUS, "rank": each} for each in values]
    nested = [{"text": BUS, "metadata": {"rank": each}} for each in values]
    for data in (records, nested, pandas.DataFrame(records)):
        assert np.flatnonzero(nearsift.dedupe(data, keep="min:rank").mask).tolist() == [least]
        assert np.flatnonzero(nearsift.dedupe(data, keep="max:Rank").mask).tolist() == [most]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (BUS, {}, "data should be a list or a table, not one str"),
        (Path("notes.csv"), {}, r"nearsift\.read\(path\)"),
        ({"text": TEXTS}, {}, "not one dict"),
        (None, {}, "not one NoneType"),
        (pandas.DataFrame({"text": TEXTS}).groupby("text"), {}, "data is a DataFrameGroupBy"),
        ([BUS, b"bytes"], {}, "data, position 1: should be a text.*not bytes"),
        ([[1.5]], {}, "data, position 0"),
        ([(1, BUS)], {"text_field": "body"}, "a tuple has no field"),
        ([{"body": BUS}], {}, "choose one with text_field='NAME' .it has 'body'"),
        ([{"body": BUS}], {"text_field": ["body", "titel"]}, "no record has the field 'titel'"),
        (pandas.DataFrame({"body": TEXTS}), {"text_field": "bdoy"}, "no field 'bdoy'.*'body'"),
        (pandas.DataFrame([[BUS, BUS]], columns=["text", "text"]), {}, r"'text \(2\)'"),
        (polars.DataFrame({"a": [{"b": BUS}]}), {}, "text is in 'a.b'"),
        ([{"text": BUS}], {"keep": "max:scroe"}, "in the field 'scroe'"),
        (pandas.DataFrame({"text": TEXTS}), {"keep": "max:scroe"}, "in the field 'scroe'"),
        (TEXTS, {"keep": "last"}, "keep should be first, longest"),
        (TEXTS, {"threshold": 80}, "threshold: should be"),
        (TEXTS, {"threshold": float("nan")}, "threshold: should be"),
        (TEXTS, {"linkage": "single"}, "linkage: should be"),
        (TEXTS, {"shingle": 3}, "shingle: should be"),
        (TEXTS, {"shingle": "char:0"}, "shingle: should be"),
        (TEXTS, {"threads": 0}, "threads: should be"),
    ],
)
def test_a_mistake_is_named(data, options, message):
    with pytest.raises(nearsift.InvalidRequestError, match=message):
        nearsift.dedupe(data, **options)


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="treshold"):
        nearsift.dedupe(TEXTS, treshold=0.5)


def test_the_exam_may_have_another_field():
    data = pandas.DataFrame({"body": TEXTS})
    for exam in ([BUS], [{"text": BUS}], [{"body": BUS, "text": PRUNE}], data[:1]):
        assert nearsift.decontaminate(data, exam, text_field="body").mask.tolist() == [0, 1, 0]
    exam = polars.DataFrame({"question": [PRUNE]})
    with pytest.raises(nearsift.InvalidDocumentError, match=r"against_field='NAME'.*'question'"):
        nearsift.decontaminate(data, exam, text_field="body")
    result = nearsift.decontaminate(data, exam, text_field="body", against_field="question")
    assert result.dropped == [Drop(1, 0, 1.0)]
    with pytest.raises(nearsift.InvalidRequestError, match="against should be a list"):
        nearsift.decontaminate(TEXTS, "exam.jsonl")


def test_short_and_brief_items_are_warned_of(caplog):
    result = nearsift.decontaminate(TEXTS, ["night bus", "in late winter"])
    assert result.kept == [TEXTS[0], TEXTS[2]]
    brief, short = result.warnings
    assert "by chance: 1 record. With shingle='word:8'" in brief
    assert short.startswith("Too short to judge: 1 item")
    assert caplog.messages == result.warnings


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"keep": "longest", "threshold": 0.6},
        {"keep": "max:n", "linkage": "connected", "shingle": "char:4"},
    ],
)
def test_dedupe_answers_as_the_command_does(tmp_path, options):
    chance = random.Random(0)
    bases = [[f"w{chance.randrange(999)}" for _ in range(30)] for _ in range(40)]
    texts = (" ".join(chance.choice(bases)[chance.randrange(12) :]) for _ in range(200))
    records = [{"text": each, "n": chance.choice([None, *range(9)])} for each in texts]
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, records)))
    flags = [f"--{name}={value}" for name, value in options.items()]
    report = tmp_path / "report.jsonl"
    CliRunner().invoke(main, ["dedupe", str(tmp_path / "in.jsonl"), f"--report={report}", *flags])
    expected = [
        Drop(each["line"] - 1, each["duplicate_of_line"] - 1, each["score"])
        for each in map(json.loads, report.read_text().splitlines())
    ]
    assert len(expected) > 50
    for data in (records, polars.DataFrame(records), nearsift.read(tmp_path / "in.jsonl")):
        assert nearsift.dedupe(data, **options).dropped == expected


def test_a_warning_names_the_text_setting_that_would_help():
    texts = ["I write C#", "I write C++", "i write c#"]
    (warning,) = nearsift.dedupe(texts).warnings
    assert "symbols such as + or #: 1." in warning
    assert nearsift.dedupe(texts, keep_symbols=True).kept == texts[:2]
    pages = [f"<html><body><div><p>{BUS}</p></div></body></html>", BUS]
    (warning,) = nearsift.dedupe(pages).warnings
    assert "strip_html=True" in warning
    assert nearsift.dedupe(pages, strip_html=True).kept == pages[:1]
