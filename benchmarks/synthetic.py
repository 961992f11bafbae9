"""Any number of texts, made from real ones.

Each copy of the real texts swaps every word, apart from the commonest, for another of its length.
So a copy keeps the lengths and the natural near-duplicates of the original and matches no other
copy, which holds a query's true matches steady. Stock phrases stay common to all copies, so false
candidates grow with the collection as they would in life. Every tenth text also gets a planted
near-duplicate.
"""

import random
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count, islice, pairwise

import numpy as np

from benchmarks.corpus import Texts

COMMON_WORDS = 100
PLANTED_EVERY = 10
EDITED_EVERY = 25


def generate(texts: Texts, documents: int) -> list[tuple[str, str]]:
    """Return ids and texts, shuffled so that neither ids nor matches arrive together."""
    made = list(islice(copies(texts), documents))
    random.Random(1).shuffle(made)
    return made


def edit(text: str, draw: random.Random) -> str:
    """Replace one word in EDITED_EVERY, and at least one."""
    words = text.split() or [""]
    for at in draw.sample(range(len(words)), max(1, len(words) // EDITED_EVERY)):
        words[at] = f"x{draw.getrandbits(24):x}"
    return " ".join(words)


def copies(texts: Texts) -> Iterator[tuple[str, str]]:
    split = [re.findall(r"\w+", text.lower()) for text in texts.values()]
    vocabulary = [word for word, _ in Counter(chain.from_iterable(split)).most_common()]
    ranks = {word: rank for rank, word in enumerate(vocabulary)}
    ranked = np.array([ranks[word] for words in split for word in words])
    spans = list(pairwise(np.cumsum([0, *map(len, split)]).tolist()))
    lengths = np.array(list(map(len, vocabulary[COMMON_WORDS:])))
    draw = random.Random(1)
    for copy in count():
        swapped = np.array(vocabulary, object)
        rare = swapped[COMMON_WORDS:]
        shuffled = np.lexsort([np.random.default_rng(copy).random(len(lengths)), lengths])
        rare[np.argsort(lengths)] = rare[shuffled]
        words = swapped[ranked].tolist()
        for number, (name, (start, end)) in enumerate(zip(texts, spans, strict=True)):
            text = " ".join(words[start:end])
            yield f"{name}~{copy}", text
            if number % PLANTED_EVERY == 0:
                yield f"{name}~{copy}+", edit(text, draw)
