import math
import random
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.matching import quality, tables
from nearsift.index.matching import assignment, candidates
from nearsift.index.matching.elements import TextRules
from nearsift.index.matching.matcher import Rules, Texts, match
from nearsift.index.model.settings import Shingle
from tests.conftest import public_file
from tests.index.matching import reference

PIECES = st.sampled_from([*"abcD12 -./'+,", " 北 ", " 京 "])
TEXTS = st.lists(st.lists(PIECES, max_size=14).map("".join), max_size=7)


def pairs(left, right, **rules):
    found = match(Texts(left), Texts(right), Rules(**rules))
    rows = zip(found.left.tolist(), found.right.tolist(), strict=True)
    return dict(zip(rows, found.scores.tolist(), strict=True))


def score(first, second, **text):
    return pairs([first], [second], limit=1, text=TextRules(**text)).get((0, 0), 0)


def names(count, seed):
    chance = random.Random(seed)
    syllables = [a + b for a in "bdfgklmnprstv" for b in "aeiou"]

    def word():
        return "".join(chance.choices(syllables, k=chance.randint(2, 4)))

    return [f"{word()} {word()}" for _ in range(count)]


def misspelt(texts):
    chance = random.Random(0)
    places = [chance.randrange(len(text)) for text in texts]
    return [text[:at] + "x" + text[at + 1 :] for text, at in zip(texts, places, strict=True)]


@given(TEXTS, TEXTS)
def test_scores_are_those_of_the_reference(left, right):
    found = pairs(left, right, limit=10)
    assert found == pytest.approx(reference.scores(left, right), abs=2e-4)
    assert list(found.values()) == sorted(found.values(), reverse=True)


def test_a_limit_gives_each_rows_best_among_many():
    left = names(40, seed=1)
    right = names(300, seed=2)
    expected = reference.scores(left, right)
    found = pairs(left, right, limit=3)
    for row in range(len(left)):
        best = sorted(value for pair, value in expected.items() if pair[0] == row)[-3:]
        listed = sorted(value for pair, value in found.items() if pair[0] == row)
        assert listed == pytest.approx(best, abs=2e-4)


def test_the_default_keeps_the_pairs_whose_lead_reaches_the_cutoff():
    left = names(60, seed=1)
    right = misspelt(misspelt(left[:25])[::-1]) + names(40, seed=2)
    leads = reference.leads(left, right)
    cutoff = match(Texts(left), Texts(right), Rules()).cutoff
    kept = {pair for pair, lead in leads.items() if lead >= cutoff}
    assert set(pairs(left, right)) == kept
    assert 10 < len(kept) < len(leads)
    assert cutoff == round(0.25 - 0.08 * math.log((len(kept) + 1) / (60 - len(kept) + 1)), 2)
    assert set(pairs(left, right, threshold=0)) == set(leads)


@pytest.mark.parametrize(("sure", "expected"), [(0, 0.8), (10, 0.61), (500, 0.25), (1000, 0.1)])
def test_the_cutoff_rises_as_fewer_rows_match(sure, expected):
    assert assignment.choose_cutoff(np.ones(sure), 1000) == expected


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Sony VCT-R640", "SONY vctr640"),
        ("MB942Z/A", "MB-942\u2011ZA"),
        ("Crème Brûlée!", "creme brulee"),
        ("Cafe\u0301", "CAFÉ"),
        ("O'Brien, I.B.M.", "OBrien IBM"),
        ("Saxe-Weissenfels", "Saxe Weißenfels"),
        ("ＡＢ－１２", "ab12"),
        ("МОСКВА", "москва"),
        ("👍", "👍"),
    ],
)
def test_spellings_that_score_1(first, second):
    assert score(first, second) == 1


@pytest.mark.parametrize(
    ("first", "second"), [("1.5 l", "15 l"), ("S10+", "S10"), ("👍", "👎"), ("a v bee", "bee v a")]
)
def test_spellings_that_differ(first, second):
    assert score(first, second) < 1


def test_word_order_matters_little():
    assert score("Smith, John", "John Smith") > 0.98


def test_text_rules():
    assert score("má", "ma", fold_accents=False) < 1
    assert score("C#", "C") == 1 > score("C#", "C", keep_symbols=True)
    assert score("<b>oak</b> tree", "oak tree", strip_html=True) == 1
    assert score("oak 1", "oaks 2", shingle=Shingle("word", 1)) == 0 < score("oak 1", "oaks 2")


def test_tiny_tables():
    assert pairs(["Apple iPhone 13"], ["Apple MacBook Air"]) == {}
    assert set(pairs(["Microsoft"], ["Mircosoft"])) == {(0, 0)}
    left = ["北京大学", "Газпром нефть", "กรุงเทพมหานคร", "Acme Inc"]
    right = ["Globex Inc", "กรุงเทพ", "ПАО Газпром-Нефть", "北京大学医学部"]
    assert set(pairs(left, right)) == {(0, 3), (1, 2), (2, 1)}


@pytest.mark.parametrize("rules", [{}, {"limit": 2}, {"threshold": 0}])
def test_blank_rows_never_match(rules):
    blanks = ["", "  ", "-", "?"]
    assert pairs([*blanks, "oak"], [*blanks, "oak"], **rules) == {(4, 4): 1}
    assert pairs(blanks, ["oak"], **rules) == pairs(["oak"], [], **rules) == {}


def test_repeated_texts_match_at_1_and_the_very_same_text_first():
    left = ["oak"] * 30 + ["C#", "C"]
    right = ["C", "c", "C#"] + ["oak"] * 20
    found = pairs(left, right)
    assert set(found.values()) == {1}
    assert sorted(right[b] for _, b in found) == ["C", "C#"] + ["oak"] * 20
    assert all(left[a] == right[b] for a, b in found)
    assert len({a for a, _ in found}) == len({b for _, b in found}) == 22
    assert all(left[a] == right[b] for a, b in pairs(left, right, limit=1))
    assert len(pairs(left, right, limit=3)) == 3 * len(left)


def test_unrelated_tables_have_no_matches_to_speak_of():
    assert len(pairs(names(1000, seed=1), names(1000, seed=2))) <= 2


def test_a_very_long_text_does_not_overflow_its_weight():
    long = " ".join(map(str, range(60_000)))
    assert pairs([long, "oak"], [long + " more", "elm"]) == {(0, 0): 0.9999}


@pytest.fixture
def pruning(monkeypatch):
    for name, value in {"MOST_EXACT_ENTRIES": 0, "_TOTAL_BUDGET": 0, "_LEAST_BUDGET": 60}.items():
        monkeypatch.setattr(candidates, name, value)


@pytest.mark.usefixtures("pruning")
def test_a_pruned_search_gives_exact_scores_and_loses_little():
    left = names(3000, seed=1)
    right = misspelt(left)
    assert not match(Texts(left), Texts(right), Rules()).is_exact
    exact = pairs(left, right, exact=True)
    pruned = pairs(left, right)
    assert len(pruned.items() & exact.items()) > 0.97 * len(exact) > 2800


@pytest.mark.usefixtures("pruning")
def test_pruning_keeps_copies_and_ignores_the_order_of_rows():
    left = [f"{number:012b}" for number in range(0, 4096, 3)]
    assert pairs(left, left) == {(row, row): 1 for row in range(len(left))}

    left = names(500, seed=1)
    right = misspelt(left)
    forwards = [(left[a], right[b], value) for (a, b), value in pairs(left, right).items()]
    left.reverse()
    right.reverse()
    assert [(left[a], right[b], value) for (a, b), value in pairs(left, right).items()] == forwards


def test_quality_on_the_public_tables():
    folder = public_file("match")
    for name, each in tables.products(folder).items():
        assert each.f1(pairs(each.left, each.right)) >= quality.F1_TARGETS[name]
    titles = tables.titles(folder).values()
    firsts = [each.recall(pairs(each.left, each.right, limit=1)) for each in titles]
    assert statistics.mean(firsts) >= quality.TITLES_TARGET


@pytest.mark.parametrize(
    ("split", "whole"),
    [("pipe 1/2 inch", "pipe 12 inch"), ("1-3 high st", "13 high st"), (".5 mg", "5 mg")],
)
def test_fractions_and_ranges_are_not_whole_numbers(split, whole):
    found = match(Texts([split]), Texts([whole, split.upper()]), Rules(limit=2))
    assert found.right.tolist() == [1, 0]
    assert found.scores[1] < 0.9
