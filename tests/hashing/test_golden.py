"""Stored sets and bucket keys depend on these values. They may not change within a VERSION."""

import hashlib

import pytest

from nearsift import hashing
from nearsift.hashing import folding
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.tokens import token_sets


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
        hashlib.sha256(folding.table().tobytes()).hexdigest()[:32]
        == "ce1a0d7467f91c3545466e05154d4d0d"
    )


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("improved", [29885025, 645444515, 467826269, 3229673244]),
        ("rotation", [3052221043, 3443515940, 3032448822, 3476024534]),
        ("classic", [2488840626, 1387117697, 2477094084, 962771333]),
        ("rehash", [2945185967, 1139768350, 99437164, 3120278873]),
    ],
)
def test_bucket_keys(scheme, keys):
    sets = token_sets([[1, 2, 3, "oak", 2**63]])
    assert Hasher(scheme, 9, 4, 1).bucket_keys(sets).tolist() == [keys]
