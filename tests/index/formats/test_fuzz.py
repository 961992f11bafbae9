"""Whatever the bytes, a reader gives records or one of our errors, and hashing stays in bounds."""

import io
import json
from contextlib import suppress
from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.reader import Reader
from nearsift.index.model.documents import Document, to_row
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.limits import Limits
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of
from tests.conftest import EFFORT
from tests.index.formats.test_compression import PACKERS

PIECES = [
    *(
        b"id,text\n",
        b"id\ttext\n",
        b"tokens",
        b"sep=;\n",
        b'{"id": 1, "text": "a"}',
        b'{"text":',
        b'"metadata":',
        b"1 2:3",
    ),
    *(
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"\x1f\x8b",
        b"PAR1",
        b"\\ud800",
        b"e\xcc\x81",
        b"\xe2\x80\xa8",
        b"9" * 30,
        b"1e999",
        b"qid:",
    ),
    *(bytes([each]) for each in b'\r\n\t ,;"\\[]{}:#a1\0\xff'),
]
DATA = st.lists(st.one_of(*[st.sampled_from(PIECES)] * 3, st.binary(max_size=4)), max_size=25).map(
    b"".join
)
PACKER = st.sampled_from(list(PACKERS.values()))


@settings(max_examples=1000 * EFFORT)
@given(
    st.one_of(DATA, DATA, st.builds(lambda pack, data: pack(data), PACKER, DATA)),
    st.builds(
        Options,
        format=st.sampled_from([None, *get_args(Format)]),
        text_field=st.sampled_from([(), (), ("a",), ("text", "id")]),
        encoding=st.sampled_from([None, None, "cp1252", "utf-16", "shift_jis"]),
        delimiter=st.sampled_from([None, None, " ", "tab", "\0", "a"]),
        quoting=st.sampled_from([None, "none"]),
    ),
)
def test_any_bytes(data, options):
    with suppress(InvalidRequestError):
        reader = Reader(io.BytesIO(data), options)
        placed = list(reader)
        documents = [record for _, record in placed if isinstance(record, Document)]
        contents = [each.tokens or each.text or "" for each in documents]
        for unit in ("word", "char"):
            assert len(sets_of(contents, Analyzer(unit, 3), 10**6).sizes()) == len(documents)
        if placed:
            again = Options(**vars(options) | {"format": reader.format})
            copy_without(io.BytesIO(data), again, len(placed), {0: placed[0][0]}, io.BytesIO())
        for document in documents:
            assert to_row(document, Limits())[0]


NAMES = st.sampled_from(["a", "b", "id", "text", "messages", "content", "role", "metadata"])
VALUES = st.recursive(
    st.sampled_from([None, True, 7, 1.5, float("nan"), "", "one two", "\ud83d"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=8,
)
STEPS = st.sampled_from(
    [".a", ".b", "[]", "[0]", "[-1]", "[*]", ".*", "[?a=='']", "[1:]", "|", "("]
)
PATHS = st.builds(lambda name, steps: name + "".join(steps), NAMES, st.lists(STEPS, max_size=3))


@settings(max_examples=200 * EFFORT)
@given(
    st.lists(st.dictionaries(NAMES, VALUES, max_size=4), min_size=1, max_size=3),
    st.builds(
        Options,
        format=st.just("json"),
        id_field=st.none() | PATHS,
        text_field=st.lists(PATHS, max_size=2).map(tuple),
        fields=st.sampled_from(["stored", "compared", "whole", "unchosen"]),
    ),
)
def test_any_path_into_any_record(records, options):
    data = "\n".join(map(json.dumps, records)).encode()
    with suppress(InvalidRequestError):
        placed = list(Reader(io.BytesIO(data), options))
        assert [line for line, _ in placed] == list(range(1, len(records) + 1))
        for _, record in placed:
            if isinstance(record, Document) and options.fields == "stored":
                assert to_row(record, Limits())[0]
