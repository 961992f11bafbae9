"""The rules of docs/matching.md in plain Python, for ASCII and for letters that need no folding."""

import math
import re
from collections import Counter
from itertools import groupby, pairwise


def words_of(text):
    words = []
    for piece in re.findall(r"(?:[^\W_]|[-/.])+|\+", text.lower().replace("'", "")):
        if re.search(r"\d", piece):
            is_fraction = piece[0].isdigit() and len(re.findall(r"\d", piece)) <= 4
            marks = "[-/.]" if is_fraction else "[.]"
            parts = re.split(rf"(?<=\d){marks}(?=\d)", re.sub(r"^(?=\.\d)", "0", piece))
            words += [re.sub("[-/.]", "", part) for part in parts]
        else:
            words += re.findall("[^-/.]+", piece)
    joined = []
    for are_letters, run in groupby(words, lambda word: len(word) == 1 and not word.isdigit()):
        joined += ("" if are_letters else " ").join(run).split()
    return joined


def elements_of(text):
    words = words_of(text)
    elements = {("gap", first[-1] + second[0]) for first, second in pairwise(words)}
    for word in words:
        wide = [character for character in word if character >= "\u0800"]
        for whole in (word, *re.findall(r"\d+|\D+", word), *wide):
            elements.add(("number" if re.search(r"\d", whole) else "word", whole))
        elements.add(("prefix", word[:4]))
        padded = f" {word} "
        for size in (2, 3):
            elements |= {("gram", padded[at : at + size]) for at in range(len(padded) - size + 1)}
    return frozenset(elements)


def scores(left, right):
    """Return the score of every pair of rows that have anything in common."""
    tables = [list(map(elements_of, texts)) for texts in (left, right)]
    weights = Counter()
    for sets in tables:
        distinct = set(filter(None, sets))
        for elements in distinct:
            for element in elements:
                weights[element] += 1 / (len(distinct) + 20) / 2
    for element, share in weights.items():
        weights[element] = (-math.log(share)) ** 1.5 * {"number": 4, "gap": 0.25}.get(element[0], 1)

    def weight(elements):
        return sum(map(weights.get, elements))

    return {
        (left_row, right_row): weight(a & b) / math.sqrt(weight(a) * weight(b))
        for left_row, a in enumerate(tables[0])
        for right_row, b in enumerate(tables[1])
        if a & b
    }


def leads(left, right):
    """Return the lead of each one-to-one pair, for tables without repeats or ties."""
    scored = scores(left, right)
    ranked = sorted(scored, key=scored.get, reverse=True)
    offers = [
        [[pair for pair in ranked if pair[side] == row][:8] for row in range(len(texts))]
        for side, texts in enumerate((left, right))
    ]
    offered = {pair for side in offers for pairs in side for pair in pairs}
    taken = (set(), set())
    found = {}
    for pair in ranked:
        if pair not in offered or pair[0] in taken[0] or pair[1] in taken[1]:
            continue
        rivals = []
        for side, other in ((0, 1), (1, 0)):
            others = [each for each in offers[side][pair[side]] if each != pair]
            free = [each for each in others if each[other] not in taken[other]]
            rivals += [max(map(scored.get, group), default=0) for group in (others, free)]
        runner_up = max(0.2, sum(rivals) / 4)
        found[pair] = (scored[pair] - runner_up) / (1 - runner_up)
        taken[0].add(pair[0])
        taken[1].add(pair[1])
    return found
