"""Stored sets and bucket keys depend on these values. They may not change within a VERSION."""

import hashlib

import pytest

import hashing
from hashing import spelling
from hashing.hasher import Hasher
from hashing.shingles import shingle_sets
from hashing.tokens import token_sets


def test_version():
    assert hashing.VERSION == 1


def test_elements():
    elements = token_sets([["oak", "", -1, "né" * 20]]).values
    assert elements.tolist() == [
        5927388593923222678,
        3418498714596076444,
        8679111221939284138,
        6137354124640571524,
    ]


def test_shingles():
    by_word = shingle_sets(["Größe, 中文 cafe\u0301"], "word", 3, 9).values
    assert by_word.tolist() == [4113948701048700687, 14061674002581911766]
    by_character = shingle_sets(["Öl x"], "char", 3, 9).values
    assert by_character.tolist() == [4900563592132667111, 2532660572868516710]


def test_the_spelling_of_every_code_point():
    assert (
        hashlib.sha256(spelling.table().tobytes()).hexdigest()[:32]
        == "ce1a0d7467f91c3545466e05154d4d0d"
    )


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("improved", [3565698202, 3278686316, 1873768553, 2329431693]),
        ("rotation", [870259821, 3549889937, 2748297614, 194462363]),
        ("classic", [2232866610, 305114091, 2496044534, 3759746046]),
        ("rehash", [905460178, 3149170735, 339326256, 58232885]),
    ],
)
def test_bucket_keys(scheme, keys):
    sets = token_sets([[1, 2, 3, "oak", 2**63]])
    assert Hasher(scheme, 3, 4, 1).bucket_keys(sets).tolist() == [keys]
