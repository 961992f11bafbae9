import copy
import pickle

import pytest

import nearsift.index.formats.reader  # noqa: F401  It defines an error of its own.
from nearsift.index.model import errors
from nearsift.index.model.errors import InvalidBatchError, NearsiftError, Problem
from nearsift.index.storage.sqlite.records import DamagedDocumentError


def descendants(kind):
    return [kind, *(each for child in kind.__subclasses__() for each in descendants(child))]


def example(kind):
    if kind is InvalidBatchError:
        return kind([Problem(3, "the id is empty"), Problem(5, "the id is too long")])
    if kind is DamagedDocumentError:
        return kind(b"a")
    return kind("it failed", [{"line": 7, "message": "here"}])


@pytest.mark.parametrize("kind", descendants(NearsiftError))
@pytest.mark.parametrize("duplicate", [copy.copy, lambda error: pickle.loads(pickle.dumps(error))])
def test_every_error_survives_pickling_whole(kind, duplicate):
    error = example(kind)
    error.indexed = 12
    error.add_note("Twelve were written.")
    restored = duplicate(error)
    assert (type(restored), restored.args, str(restored)) == (kind, error.args, str(error))
    assert vars(restored) == vars(error)


def test_a_code_from_a_later_server_survives_pickling():
    error = errors.from_code("from_the_future", "it failed", [])
    assert pickle.loads(pickle.dumps(error)).code == "from_the_future"
