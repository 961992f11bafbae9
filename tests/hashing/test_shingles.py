import unicodedata
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nearsift.hashing import membership, repertoire
from nearsift.hashing.folding import LONGEST_FOLD
from nearsift.hashing.repertoire import Kind, kinds
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.tokens import token_sets
from tests.hashing import reference
from tests.hashing.reference import rows

TRICKY = (
    "aE 19_-.\n\0ßİıΣςǰΐᾳﬁ½…™Ａ㍿\ufdfa中あｶﾞก้ำ각ㅏ"
    "\u1100\u1161\u11a8\u0301\u0316\u0338\u0345=\xad\u200b\ufe0f😀𝐀𠀀"
)
characters = st.one_of(
    st.sampled_from(TRICKY),
    st.characters(codec="utf-8").filter(lambda c: kinds()[ord(c)] < Kind.NEW),
)


def shingles(texts, unit="word", size=1, most=10**6):
    return rows(shingle_sets(texts, unit, size, most))


def expected(texts, unit, size):
    return [list(map(reference.element, reference.shingles(text, unit, size))) for text in texts]


@given(
    st.lists(st.text(characters, max_size=30) | st.text("ab Z.7", max_size=200), max_size=6),
    st.sampled_from(["word", "char"]),
    st.integers(1, 6),
)
def test_matches_reference(texts, unit, size):
    assert shingles(texts, unit, size) == expected(texts, unit, size)


@pytest.mark.parametrize("unit", ["word", "char"])
def test_words_of_any_length_at_any_place_in_a_window(unit):
    lengths = (1, 7, 8, 15, 16, 17, 24, 25, 63, 64, 65, 130)
    texts = ["." * gap + "Wx" * 65 for gap in range(130)] + ["a " * n for n in range(70)]
    texts += [f"{' ' * gap}{('Wxy' * 50)[:n]}-z" for gap in range(66) for n in lengths]
    assert shingles(texts, unit, 2) == expected(texts, unit, 2)


@pytest.mark.parametrize("character", ["É", "\u2019", "中", "\U0001d400", "\xad", "\u0301"])
def test_a_character_beyond_ascii_at_any_place_in_a_window(character):
    """Each text also ends at another place, directly before the next one's first character."""
    texts = [f"{character}{'x' * gap}{character}" for gap in range(135)]
    texts += [f"{'Ab, ' * 40}"[:gap] + character * 2 + "Z " * 40 for gap in range(70)]
    assert shingles(texts, "word", 2) == expected(texts, "word", 2)


@given(st.lists(st.integers(0, 300), max_size=400), st.integers(1, 400), st.integers(0, 2**64 - 1))
@example([5, 0, 7, 0, 5, 9, 7], 400, 0)  # With this salt, all small numbers share a slot.
def test_repeats_are_dropped_in_order_whatever_the_salt_and_the_cap(numbers, most, salt):
    with patch.object(membership, "SALT", np.uint64(salt)):
        found = shingles([" ".join(map(str, numbers))] * 2, most=most)
    assert found == [list(dict.fromkeys(numbers))[:most]] * 2


def test_no_character_folds_to_more_than_the_longest_fold():
    points = np.flatnonzero(kinds()[:0x30000] <= Kind.WORD).tolist()
    spelt = (" ".join(reference.words(f"a{chr(p)}b")) for p in points if not 0xD800 <= p < 0xF900)
    assert max(map(len, spelt)) - 2 == LONGEST_FOLD


def test_every_character_matches_reference_between_letters():
    points = np.flatnonzero(kinds()[:0x30000] < Kind.NEW).tolist()
    texts = [f"a{chr(point)}b" for point in points if not 0xD800 <= point < 0xF900]
    wanted = token_sets([[" ".join(reference.words(text))] for text in texts])
    assert np.array_equal(shingle_sets(texts, "word", 64, 9).values, wanted.values)


def test_every_composed_character_equals_its_decomposition():
    assigned = map(chr, np.flatnonzero(kinds()[:0x20000] <= Kind.WORD).tolist())
    composed = [c for c in assigned if not unicodedata.is_normalized("NFKD", c)]
    assert len(composed) > 16_000
    assert shingles(composed) == shingles([unicodedata.normalize("NFKD", c) for c in composed])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hello, WORLD_2! it's 42", ["hello", "world", "2", "it", "s", 42]),
        ("Straße ΟΔΟΣ Привет", ["strasse", "οδοσ", "привет"]),
        ("ﬁn ＡＢＣ cafe\u0301", ["fin", "abc", "café"]),
        ("co\xadop\u200ber\u2060ate \ufeffe\u200b\u0301", ["cooperate", "é"]),
        ("我爱Python。カナ ไทย", ["我", "爱", "python", "カ", "ナ", "ไ", "ท", "ย"]),
        ("한국어 हिन्दी", ["한국어", "हिन्दी"]),
        ("a\0b\xa0c❤\ufe0fd", ["a", "b", "c", "d"]),
        (" ...\n😀", []),
    ],
)
def test_words(text, words):
    assert shingles([text]) == rows(token_sets([words]))


@pytest.mark.parametrize(
    ("text", "unit", "size", "wanted"),
    [
        ("a b, c a b c", "word", 2, ["a b", "b c", "c a"]),
        ("Green  tea", "word", 5, ["green tea"]),
        (" Ab -- çd ", "char", 3, ["ab ", "b ç", " çd"]),
        ("Ab", "char", 3, ["ab"]),
        ("", "char", 3, []),
    ],
)
def test_shingles(text, unit, size, wanted):
    assert shingles([text], unit, size) == rows(token_sets([wanted]))


def test_a_set_stops_growing_at_the_cap():
    assert shingles(["1 1 1 2 3 4 5", "6 7"], most=3) == [[1, 2, 3], [6, 7]]


def test_characters_newer_than_unicode_14_are_never_normalised():
    # From Unicode 15 the first folds to a Cyrillic letter; from 16 the second folds to "a".
    text = "X\U0001e030\u0301 b\U0001ccd6c \U00031350"
    assert shingles([text]) == rows(token_sets([["x\U0001e030\u0301", "b", "c", "\U00031350"]]))


def test_marks_are_reordered_within_runs_of_thirty():
    above = "\u0301"
    below = "\u0316"
    word = "q" + (below * 15 + above * 15) * 2
    assert shingles(["q" + (above + below) * 30]) == rows(token_sets([[word]]))


@pytest.mark.skipif(
    unicodedata.unidata_version != repertoire.UNICODE_VERSION, reason="needs Python 3.11's tables"
)
def test_the_stored_repertoire_is_what_derive_gives():
    points = [*range(0x21000), *range(0x21000, repertoire.CODE_POINTS, 61)]
    assert kinds()[points].tolist() == list(map(repertoire.derive, points))
