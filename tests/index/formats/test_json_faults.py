import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.formats import compression, json_faults, json_records
from nearsift.index.formats.json_faults import Fault, Kind, diagnose
from nearsift.index.formats.problems import JSON_ERRORS, locate
from nearsift.index.model.errors import InvalidRequestError
from tests.index.formats.helpers import read

GOOD = b'{"id": "a", "text": "b"}'
FAULTS = {
    b'{"text": "a': Fault(Kind.TRUNCATED, 11),
    b'{"text": [1, \n': Fault(Kind.TRUNCATED, 12),
    b'{"text": "\\ud83d': Fault(Kind.TRUNCATED, 16),
    b'{"text": tru': Fault(Kind.TRUNCATED, 12),
    b'{"text": "a"} {}': Fault(Kind.TRAILING_DATA, 14),
    b'{"text": NaN}': Fault(Kind.BAD_CHARACTER, 9),
    b'{"text": ture}': Fault(Kind.BAD_CHARACTER, 9),
    b'{"\xc3\xa9": -Infinity}': Fault(Kind.BAD_CHARACTER, 7),
    b'{"text": "a\tb"}': Fault(Kind.BAD_CHARACTER, 11),
    b'{"text": "\\u12x4"}': Fault(Kind.BAD_SYNTAX, 10),
    b"id,text": Fault(Kind.BAD_CHARACTER, 0),
    b'{"text": "\\ud83d alone"}': Fault(Kind.LONE_SURROGATE, 10),
    b'{"text": "\\ud83d"}': Fault(Kind.LONE_SURROGATE, 10),
    b'{"text": "\\ude00"}': Fault(Kind.LONE_SURROGATE, 10),
    b'{"text": "\\q"}': Fault(Kind.BAD_SYNTAX, 10),
    b'{"text": [1, 2,]}': Fault(Kind.BAD_SYNTAX, 15),
    b'{"text": 01}': Fault(Kind.BAD_SYNTAX, 9),
    b'{"text"\n"a"}': Fault(Kind.BAD_SYNTAX, 8),
    b"{text: 1}": Fault(Kind.BAD_SYNTAX, 1),
    b'{"text":\n"caf\xe9", oops}': Fault(Kind.NOT_UTF8, 13),
    b'{"text" "caf\xe9"}': Fault(Kind.BAD_SYNTAX, 8),
    b'{"text": 1e999}': Fault(Kind.OTHER),
}


def error_in(data):
    try:
        msgspec.json.decode(data)
    except JSON_ERRORS as error:
        return error
    return None


@pytest.mark.parametrize(("data", "fault"), FAULTS.items())
def test_a_fault_has_a_kind_and_a_place(data, fault):
    assert diagnose(error_in(data), data) == fault


TOKENS = [*b'[ ] { } , : " "a" "a": \\ \\n \\ud83d \\ude00 0 12 - . e true nul \xff'.split(), b"\n"]


@given(st.lists(st.sampled_from(TOKENS), max_size=12).map(b"".join))
def test_the_scan_finds_a_fault_exactly_when_msgspec_does(data):
    error = error_in(data)
    if not isinstance(error, msgspec.ValidationError):
        assert (diagnose(msgspec.DecodeError(), data).kind is Kind.OTHER) == (error is None)


class Reworded:
    """A decoder whose errors of syntax all have the same text."""

    def __init__(self, decoder, wording, originals):
        self._decoder = decoder
        self._wording = wording
        self._originals = originals

    def decode(self, data):
        try:
            return self._decoder.decode(data)
        except msgspec.ValidationError:
            raise
        except msgspec.DecodeError as error:
            self._originals.add(str(error))
            raise type(error)(self._wording) from None


def outcome(data):
    try:
        return read(data, "json")
    except InvalidRequestError as error:
        return [error.message]


#: The cause of any other is known only from msgspec's message.
SYNTAX_FAULTS = [data for data, fault in FAULTS.items() if fault.kind is not Kind.OTHER]
WORDINGS = [
    "reworded",
    "Invalid UTF-8, truncated, malformed, invalid character, trailing characters (byte 1)",
]


@pytest.mark.parametrize("wording", WORDINGS)
@pytest.mark.parametrize("bad", SYNTAX_FAULTS)
def test_files_read_the_same_when_msgspec_rewords_its_errors(monkeypatch, bad, wording):
    monkeypatch.setattr(compression, "CHUNK_BYTES", 40)
    many = (GOOD + b",\n") * 9
    files = [
        b"\n".join([bad, GOOD, bad]),
        b"[" + many + bad + b",\n" + many + GOOD + b"]",
        b"[" + many + bad,
        b'[{"text": "' + b"long " * 99 + b'"}]',
        GOOD.replace(b" ", b"\n"),
    ]
    before = [result for data in files for result in outcome(data)]
    originals = set()
    for name, value in list(vars(json_records).items()):
        if isinstance(value, msgspec.json.Decoder):
            monkeypatch.setattr(json_records, name, Reworded(value, wording, originals))
    after = [result for data in files for result in outcome(data)]
    assert originals
    assert after == before


@pytest.mark.parametrize("wording", WORDINGS)
@pytest.mark.parametrize("bad", SYNTAX_FAULTS)
def test_a_body_has_the_same_fault_when_msgspec_rewords_its_errors(bad, wording):
    error = error_in(bad)
    before = locate(error, bad)
    after = locate(type(error)(wording), bad)
    assert after == before


def test_correct_files_are_not_scanned(monkeypatch):
    monkeypatch.delattr(json_faults, "_Scanner")
    monkeypatch.setattr(compression, "CHUNK_BYTES", 100)
    assert len(read(b"\n".join([GOOD] * 50))) == 50
    assert len(read(b"[" + b",".join([GOOD] * 50) + b"]")) == 50
