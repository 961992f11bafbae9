"""The kernel that takes a text from each line, against the standard library's parser."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.corpus.files.json_texts import texts_of
from nearsift.index.corpus.files.lines import Lines
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.just("text") | st.text(), inner, max_size=3)
    ),
    max_leaves=6,
)


def lines_of(*lines):
    ends = np.cumsum(list(map(len, lines)))
    return Lines(b"".join(lines), np.append(0, ends[:-1]), ends)


def reference(line):
    def refuse(name):
        raise ValueError(name)

    try:
        text = json.loads(line.decode(), parse_constant=refuse)["text"]
        return text.encode().decode()
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


@given(st.lists(st.tuples(VALUES, st.text(), VALUES), min_size=1, max_size=3), st.booleans())
def test_every_valid_record_gives_its_text(records, is_ascii):
    lines = [
        json.dumps({"a": before, "text": text, "z": after}, ensure_ascii=is_ascii).encode()
        + b"\r\n"
        for before, text, after in records
    ]
    assert list(texts_of(lines_of(*lines), "text")) == [text for _, text, _ in records]


def test_no_change_of_one_byte_gives_a_wrong_text():
    text = r"plain text, é€😀 \n\ud83d\ude00\u00e9"
    line = ('{"n":[-1.5e+3,0,{},true,null],"text":"' + text + '","o":{"k":[]}}').encode()
    accepted = 0
    for position in range(len(line)):
        for byte in [b"", *(bytes([each]) for each in range(256))]:
            changed = line[:position] + byte + line[position + 1 :]
            texts = texts_of(lines_of(changed), "text")
            if texts is not None:
                assert texts[0] == reference(changed), changed
                accepted += 1
    assert accepted > 1000


@pytest.mark.parametrize(
    "line",
    [
        b"\n",
        b'{"text": "a"',
        b'{"text": "a"} {"text": "b"}',
        b'{"text": "a", "text": "b"}',
        b'{"text": "a",}',
        b'{"text": null}',
        b'{"inner": {"text": "a"}}',
        b'{"text": "a", "Tokens": [1]}',
        b'{"text": "a", "deep": ' + b"[" * 99 + b"]" * 99 + b"}",
    ],
)
def test_other_lines_are_left_to_the_library(line):
    assert texts_of(lines_of(b'{"text": "a"}\n', line), "text", rival="tokens") is None


@pytest.mark.parametrize("options", [{}, {"keep_symbols": True}, {"fold_accents": True}])
@pytest.mark.parametrize("texts", [["C++ or C#", ""], ["Ünï ﬁt", "cafe\u0301 au lait x", "हिन्दी"]])
def test_the_sets_are_those_of_the_decoded_texts(texts, options):
    encoded = texts_of(lines_of(*(json.dumps({"t": each}).encode() for each in texts)), "t")
    found, wanted = (sets_of(each, Analyzer(**options)) for each in (encoded, texts))
    assert found.values.tolist() == wanted.values.tolist()
    assert found.offsets.tolist() == wanted.offsets.tolist()
