"""Paths, chats, and fields that hold something other than a string."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.formats.fields import Fields
from nearsift.index.formats.options import Options
from nearsift.index.formats.paths import text_paths
from tests.index.formats.helpers import read, refusal, unnamed

TICKET = {"key": {"n": 1, "m": 1}, "ticket": {"body": {"text": "Long"}, "queue": "x"}}


def one(record, *text_field, **options):
    (result,) = read(json.dumps(record), "json", text_field=text_field, **options)
    return result


def test_a_path_takes_its_value_and_leaves_the_rest_as_metadata():
    assert one(TICKET, "ticket.body.text", id_field="key.n") == {
        "id": 1,
        "text": "Long",
        "metadata": {"key": {"m": 1}, "ticket": {"queue": "x"}},
    }


@pytest.mark.parametrize(
    ("record", "path", "content"),
    [
        ({"a.b": "own", "a": {"b": "inner"}}, "a.b", {"text": "own"}),
        ({"a": {"größe": {"x-y": 7}}}, "a.größe.x-y", {"text": "7"}),
        ({"a": {"b.c": "x"}}, 'a."b.c"', {"text": "x"}),
        ({"a": ["x", None, 2]}, "a[]", {"text": "x\n2"}),
        ({"a": ["x", "y"]}, "a[-1]", {"text": "y"}),
        ({"a": ["x", "y"]}, "a", {"tokens": ["x", "y"]}),
        ({"a": {"b": ["x", "y"]}}, "a.b", {"tokens": ["x", "y"]}),
        ({"a": [{"b": ["x", "y"]}, {}, {"b": ["z"]}]}, "a[].b", {"text": "x\ny\nz"}),
        ({"a": [{"r": "u", "b": "x"}, {"r": "v", "b": "y"}]}, "a[?r=='v'].b", {"text": "y"}),
        ({"a": [{"r": "u", "b": "x"}]}, "a[?r=='v'].b", {"text": ""}),
        ({"a": None}, "a.b", {"text": ""}),
        ({"a": {"b": None}}, "a.b", {"text": ""}),
        ({"a": []}, "a[].b", {"text": ""}),
        ({"b": "x"}, "a || b", {"text": "x"}),
    ],
)
def test_what_a_path_finds(record, path, content):
    found = one(record, path)
    assert {key: found[key] for key in ("text", "tokens") if key in found} == content


@pytest.mark.parametrize(
    "path", ["ticket.bdy.text", "tickt.body", "ticket.body", "turns.said", "turns[].sad", "a[", ""]
)
def test_a_path_that_finds_no_text_lists_those_that_do(path):
    message = one(TICKET | {"turns": [{"said": "Hello"}]}, path)
    assert message.endswith("text is in 'turns[].said', 'ticket.body.text', 'ticket.queue')")


def test_a_misspelt_path_among_several_is_noticed():
    fields = ["ticket.queue", "ticket.titel"]
    assert (
        refusal(json.dumps(TICKET), text_field=fields) == "no record has the field 'ticket.titel'"
    )


def test_an_upload_may_not_multiply_a_record():
    assert one({"a": "x"}, "[a, a]")["text"] == "x\nx"
    assert "may not use" in refusal('{"a": "x"}', text_field=["[a, a]"], over_http=True)


NAMES = st.text('ab."[] é-', min_size=1, max_size=3)
VALUES = st.recursive(
    st.text("xy", min_size=1, max_size=2),
    lambda inner: st.lists(inner, max_size=1) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(["a", "b c", "é.x"]), VALUES, max_size=2))
def test_every_suggested_path_finds_text_and_leaves_the_record_alone(record):
    before = json.dumps(record)
    for path in text_paths(record):
        assert Fields(Options(text_field=[path]), tabular=False).document(record).text
    assert json.dumps(record) == before


PARTS = [{"type": "text", "text": "Look"}, {"type": "image_url", "image_url": {"url": "u"}}]


@pytest.mark.parametrize(
    ("record", "text"),
    [
        ({"messages": [{"role": "user", "content": "Hi"}, {"content": "Ho"}]}, "Hi\nHo"),
        ({"conversations": [{"from": "human", "value": "Hi"}, {"value": "Ho"}]}, "Hi\nHo"),
        ({"messages": [{"content": PARTS}, {"content": None}, {"tool_calls": []}]}, "Look"),
        ({"messages": ["Hi", "Ho"]}, "Hi\nHo"),
        ({"messages": []}, ""),
        ({"messages": None}, ""),
        ({"messages": [{"content": "Hi"}], "text": "Own"}, "Own"),
        ({"text": None}, ""),
        ({"id": 1, "text": None}, ""),
        ({"text": 1984}, "1984"),
        ({"text": 0.5}, "0.5"),
    ],
)
def test_text_without_options(record, text):
    assert one(record)["text"] == text


@pytest.mark.parametrize("field", [(), ("messages",), ("messages[].content",)])
def test_a_long_chat_is_not_also_metadata(field):
    turns = [{"role": "user", "content": "x" * 10**5}, {"role": "bot", "content": PARTS}]
    left = [{"role": "user"}, {"role": "bot", "content": [{"type": "text"}, PARTS[1]]}]
    assert unnamed([one({"messages": turns}, *field)]) == [
        {"text": "x" * 10**5 + "\nLook", "metadata": {"messages": left}}
    ]


@pytest.mark.parametrize("record", [{"messages": 12}, {"messages": [{"body": "Hi"}]}])
def test_messages_that_are_no_chat_are_refused(record):
    assert "not text" in one(record)


ODD = [
    '{"id": 1.0, "text": "a"}',
    '{"id": {"$oid": "65"}, "text": "b", "metadata": "note"}',
    '{"id": 3, "text": "c", "n": NaN, "m": -Infinity, "big": 1e999, "metadata": {"n": 1}}',
    '{"id": 4, "text": "d NaN", "note": "\\ud83d"}',
    '{"text": "no id"}',
    '{"id": 5, "text": "\\ud83d"}',
]


@pytest.mark.parametrize("text", ["\n".join(ODD), "[" + ",\n".join(ODD) + "]"])
def test_only_what_is_compared_can_spoil_a_record_for_a_job(text):
    *good, bad = read(text, fields="compared")
    assert good == [
        {"id": "1.0", "text": "a"},
        {"id": '{"$oid":"65"}', "text": "b"},
        {"id": 3, "text": "c"},
        {"id": 4, "text": "d NaN"},
        {"id": "", "text": "no id"},
    ]
    assert "lone surrogate" in bad
    assert [type(each) for each in read(text)] == [str, str, str, str, dict, str]


def test_a_job_gets_the_ids_that_a_load_would_make():
    line = '{"text": "a", "n": 1}'
    assert read(line, fields="compared")[0]["id"] == read(line)[0]["id"]
