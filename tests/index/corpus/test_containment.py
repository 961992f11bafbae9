"""Containment against brute force, and the size of the lists that it reads."""

import random

import numpy as np
import pytest

from nearsift.index.corpus.containment import items, lists, matching
from nearsift.index.corpus.decontaminate import decontaminate_contents
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of
from tests.hashing.reference import shingles


def brute_force(records, exam, threshold):
    """Return (record, item, share) for each item that a record holds."""
    wanted = [(number, set(item)) for number, item in enumerate(exam) if item]
    shares = (
        (position, number, len(record & item) / len(item))
        for position, record in enumerate(map(set, records))
        for number, item in wanted
    )
    return [each for each in shares if each[2] >= threshold]


def build(exam, threshold):
    return lists.build(np.arange(len(exam)), sets_of(exam, Analyzer()), threshold, np.zeros)


def matches(records, exam, threshold):
    matcher = matching.Matcher(build(exam, threshold), np.zeros)
    batches = matcher.matches(np.arange(len(records)), sets_of(records, Analyzer()))
    return [list(zip(*(each.tolist() for each in batch[:3]), strict=True)) for batch in batches]


def tricky_sets(seed):
    """Items with templates, copies and skewed tokens, and records that hold parts of them."""
    chance = random.Random(seed)
    tokens = [0, 2**63, 2**64 - 1, *range(1, 3000)]
    templates = [chance.sample(tokens[:40], size) for size in (0, 0, 2, 5, 9, 20)]
    exam = [
        chance.choice(templates)
        + [tokens[int(len(tokens) * chance.random() ** 3)] for _ in range(size)]
        for size in chance.choices([0, 1, 1, 2, 3, 5, 10, 25, 400], [9] * 8 + [1], k=300)
    ]
    records = [[]]
    for _ in range(150):
        source = chance.choice(exam) + chance.choice(exam + 50 * templates)
        loss = chance.choice([0, 0.1, 0.2, 0.5])
        kept = [token for token in source if chance.random() >= loss]
        records.append(kept + chance.sample(tokens, chance.randrange(40)))
    return records, exam


@pytest.mark.parametrize("threshold", [1e-9, 0.1, 0.28, 0.5, 0.56, 2 / 3, 0.7, 0.8, 0.95, 1])
def test_every_held_item_is_found_once_with_its_share(threshold):
    for seed in range(3):
        records, exam = tricky_sets(seed)
        found = sorted(each for batch in matches(records, exam, threshold) for each in batch)
        assert found == brute_force(records, exam, threshold)
        assert found


def test_a_share_exactly_at_the_threshold_counts_whatever_the_rounding():
    exam = [list(range(1000 * size, 1001 * size)) for size in (10, 25, 50, 100)]
    records = [item[:count] for item in exam for count in range(len(item) + 1)]
    for percent in range(1, 101):
        found = [each for batch in matches(records, exam, percent / 100) for each in batch]
        assert found == brute_force(records, exam, percent / 100)


@pytest.mark.parametrize("ending", ["{0}", "{0} a{0}", "{0} a{0} b{0} c{0} d{0}"])
def test_a_shared_opening_makes_no_long_list(ending):
    exam = [f"Which of the following is the best name for {ending.format(n)}" for n in range(5000)]
    table = build(exam, 0.8).table
    _, lengths = np.unique(table[table > 0] >> np.uint64(32), return_counts=True)
    assert lengths.max() <= 2


def test_records_that_hold_every_item_come_in_bounded_batches():
    exam = [[*range(9), 100 + number] for number in range(5000)]
    batches = matches([list(range(9))] * 12, exam, 0.8)
    assert sum(map(len, batches)) == 12 * 5000
    assert max(map(len, batches)) <= 20_000


@pytest.mark.parametrize(("unit", "size"), [("word", 3), ("word", 1), ("char", 5)])
def test_an_exam_of_many_segments_gives_each_record_its_best_item(monkeypatch, unit, size):
    monkeypatch.setattr(items, "_ELEMENTS_PER_SEGMENT", 1)
    chance = random.Random(size)
    words = [f"w{number}" for number in range(300)]
    texts = [" ".join(chance.choices(words, k=chance.randrange(15))) for _ in range(150)]
    # The spaces make the exam long enough to be read in several blocks.
    exam = [text + " " * 20_000 for text in texts + texts[:50]]
    records = [" ".join(each[8:] for each in chance.sample(texts, 3)) for _ in range(100)] + texts

    drops = decontaminate_contents(records, exam, 0.7, Analyzer(unit, size))

    sets = ([shingles(text.strip(), unit, size) for text in each] for each in (records, exam))
    expected = brute_force(*sets, 0.7)
    best = {}
    for record, item, share in sorted(expected, key=lambda each: (each[0], -each[2])):
        best.setdefault(record, (record, item, share))
    assert list(zip(*drops[:3], strict=True)) == list(best.values())
    assert drops.holders.tolist() == np.bincount([each[1] for each in expected], None, 200).tolist()
