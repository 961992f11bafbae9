"""Folding accents and keeping symbols."""

import hashlib
import re
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing import accents, folding, symbols
from nearsift.hashing.folding import Folding
from nearsift.hashing.repertoire import Kind, kinds
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.spans import shingle_spans
from tests.hashing import reference
from tests.hashing.test_spans import HARD

ACCENTS = Folding(fold_accents=True)
SYMBOLS = Folding(keep_symbols=True)
BOTH = Folding(fold_accents=True, keep_symbols=True)
PLAIN_SPELLINGS = accents.plain_spellings()
SYMBOL_SPELLINGS = symbols.symbol_spellings()


def assert_words(text, rules, words):
    whole = shingle_sets([text], "word", 64, 9, rules).values.tolist()
    assert whole == ([reference.element(words)] if words else [])


def reference_words(text, rules):
    text = "".join(each for each in text if kinds()[ord(each)] != Kind.IGNORED)
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    if rules.fold_accents:
        text = text.translate(PLAIN_SPELLINGS)
    by_kind = {Kind.GAP: " ", Kind.LETTER: "{}", Kind.WORD: " {} "}
    kept = SYMBOL_SPELLINGS if rules.keep_symbols else {}
    text = "".join(kept.get(ord(each)) or by_kind[kinds()[ord(each)]].format(each) for each in text)
    minus = r"(?<![a-z\x80-\U0010ffff] )-(?= [0-9])|(?:(?<=[0-9] )|(?<=[0-9]  ))-(?=  [0-9])"
    return re.sub(f"({minus}|!(?=  =))|[-!]", lambda found: found[1] or " ", text).split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Café CAFE\u0301 İstanbul ılık", "cafe cafe istanbul ilik"),
        ("Søren Łódź Đà Nẵng Ħamrun Ǿ cœur Þórð", "soren lodz da nang hamrun o coeur thord"),
        ("Tiếng Việt ở đường", "tieng viet o duong"),
        ("Ελληνικά ΐ Ἀθῆναι", "ελληνικα ι αθηναι"),
        ("мой мои\u0306 мои їжак за\u0301мок Ёлка", "мой мой мои їжак замок елка"),
        ("が か\u3099 ﾊﾟ 한글", "が が パ 한글"),
        ("كَتَبَ كتـــب أَنَّ ا\u064e\u0654ن", "كتب كتب أن أن"),
        ("שָׁלוֹם \ufb2a בֵּית־לֶחֶם", "שלום ש בית לחם"),
        ("हिंदी क़लम தமிழ்", "हिंदी क\u093cलम தமிழ்"),
        ("น้ี", "น \u0e49 \u0e35"),
        ("\u0301ـ", ""),
    ],
)
def test_accents(text, words):
    assert_words(text, ACCENTS, words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("What is 31+4?", "what is 31 + 4"),
        ("31-4, 31 - 4, 31−4, -4", "31 - 4 31 - 4 31 - 4 - 4"),
        ("A well-known B-52 - really!", "a well known b 52 really"),
        ("C#, C++ and Ｃ＋＋", "c # c + + and c + +"),
        ("a != b <= c ≠ d =\u0338 ½", "a ! = b < = c ≠ d ≠ 1 / 2"),
        ("$5 5€ ₹5 50%", "$ 5 5 € ₹ 5 50 %"),
        ("🎉🎉 ❤\ufe0f \U0001fae8", "🎉 🎉 ❤ \U0001fae8"),
        ("«Yes», (he) said: “it's… so”; — ¿no? • [a_b] {c} 。", "yes he said it s so no a b c"),
        ("é+", "é +"),
        ("-!", ""),
    ],
)
def test_symbols(text, words):
    assert_words(text, SYMBOLS, words)


@given(
    st.lists(st.text(HARD + "-!=+ 14€ø≠\u0338и\u0306ا\u064e\u0654ـ⩴", max_size=20), max_size=3),
    st.sampled_from([ACCENTS, SYMBOLS, BOTH]),
)
def test_the_kernel_and_the_spans_agree_with_the_reference(texts, rules):
    texts = [text.replace("\U0001e4d0", "") for text in texts]  # It is newer than the reference.
    found = reference.rows(shingle_sets(texts, "word", 1, 999, rules))
    for text, elements in zip(texts, found, strict=True):
        wanted = list(map(reference.element, reference_words(text, rules)))
        assert elements == list(dict.fromkeys(wanted))
        assert shingle_spans(text, "word", 1, rules).elements.tolist() == wanted


@pytest.mark.parametrize(
    ("rules", "digest"),
    [(ACCENTS, "573c3acbc077d884"), (SYMBOLS, "f7878d95451991b1"), (BOTH, "731f210327f32ce6")],
)
def test_the_spelling_of_every_code_point(rules, digest):
    """Stored sets depend on these. The kernel's buffers depend on the bound."""
    table = folding.table(rules)
    assert hashlib.sha256(table.tobytes()).hexdigest()[:16] == digest
    widths = np.searchsorted([0, 0x80, 0x800, 0x10000], np.arange(len(table)), side="right")
    assert (table >> 56 & 7 <= folding.GROWTH * widths).all()


@pytest.mark.parametrize("rules", [folding.PLAIN, ACCENTS, SYMBOLS, BOTH])
def test_the_kernels_skip_only_what_the_table_allows(rules):
    table = folding.table(rules)
    for point in np.flatnonzero(table >= folding.CONTEXTUAL).tolist():
        lead = chr(point).encode()[0]
        assert lead >= folding.FIRST_LEAD
        assert not any(low <= lead <= high for low, high in folding._NEVER_CONTEXTUAL_LEADS)
    # These are copied without a look at the table.
    for byte in b" abcdefghijklmnopqrstuvwxyz":
        assert table[byte] == byte | 1 << 56
