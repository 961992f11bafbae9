"""Pairs of tables with known matches: public ones, variants of them, and generated ones."""

import csv
import gzip
import random
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

FOLDER = "a folder with abt-buy, amazon-google and titles/*, each with left, right and truth.csv.gz"
PRODUCTS = {"abt-buy": "name", "amazon-google": "title"}

#: The position of a left row and that of a right row.
Pair = tuple[int, int]


class Tables(NamedTuple):
    left: list[str]
    right: list[str]
    truth: set[Pair]

    def f1(self, found: Iterable[Pair]) -> float:
        pairs = set(found)
        return 2 * len(pairs & self.truth) / (len(pairs) + len(self.truth))

    def recall(self, found: Iterable[Pair]) -> float:
        return len(set(found) & self.truth) / len(self.truth)

    def only(self, left_rows: Iterable[int], right_rows: Iterable[int]) -> "Tables":
        left = {row: place for place, row in enumerate(sorted(left_rows))}
        right = {row: place for place, row in enumerate(sorted(right_rows))}
        return Tables(
            [self.left[row] for row in left],
            [self.right[row] for row in right],
            {(left[a], right[b]) for a, b in self.truth if a in left and b in right},
        )

    def without_partners(self, share: float) -> "Tables":
        """Break this share of the true pairs, by removing one row of each from a random side."""
        chance = random.Random(1)
        broken = chance.sample(sorted(self.truth), round(share * len(self.truth)))
        half = len(broken) // 2
        return self.only(
            set(range(len(self.left))) - {left for left, _ in broken[:half]},
            set(range(len(self.right))) - {right for _, right in broken[half:]},
        )

    def sample(self, rows: int, seed: int) -> "Tables":
        """Return so many rows of each table. Each left row has its partner six times in ten."""
        chance = random.Random(seed)
        pairs = chance.sample(sorted(self.truth), 2 * rows)
        partners = [row if chance.random() < 0.6 else rows + row for row in range(rows)]
        return self.only({left for left, _ in pairs[:rows]}, {pairs[row][1] for row in partners})


def read(folder: Path, field: str) -> Tables:
    def rows(name: str) -> list[dict[str, str]]:
        with gzip.open(folder / f"{name}.csv.gz", "rt", encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    left = rows("left")
    right = rows("right")
    left_places = {row["id"]: place for place, row in enumerate(left)}
    right_places = {row["id"]: place for place, row in enumerate(right)}
    return Tables(
        [row[field] for row in left],
        [row[field] for row in right],
        {(left_places[row["left_id"]], right_places[row["right_id"]]) for row in rows("truth")},
    )


def products(folder: Path) -> dict[str, Tables]:
    return {name: read(folder / name, field) for name, field in PRODUCTS.items()}


def titles(folder: Path) -> dict[str, Tables]:
    return {each.name: read(each, "title") for each in sorted((folder / "titles").iterdir())}


def generate(folder: Path, rows: int) -> Tables:
    """Return two tables of short rows, of which half have a damaged copy in the other table.

    A row is three to six words, drawn as often as they occur in the public titles and products.
    """
    public = [*products(folder).values(), *titles(folder).values()]
    words = [word for each in public for text in each.right for word in text.split()]
    chance = random.Random(1)

    def fresh() -> str:
        return " ".join(chance.choices(words, k=chance.randint(3, 6)))

    left = [fresh() for _ in range(rows)]
    sources = chance.sample(range(rows), rows)
    has_partner = [source < rows // 2 for source in sources]
    pairs = zip(sources, has_partner, strict=True)
    right = [_damaged(left[row], words, chance) if is_copy else fresh() for row, is_copy in pairs]
    truth = {(sources[row], row) for row in range(rows) if has_partner[row]}
    return Tables(left, right, truth)


def _damaged(text: str, vocabulary: list[str], chance: random.Random) -> str:
    """Perhaps reorder, drop or add a word, and make up to two typing errors."""
    words = text.split()
    if chance.random() < 0.3:
        chance.shuffle(words)
    if chance.random() < 0.2:
        del words[chance.randrange(len(words))]
    if chance.random() < 0.2:
        words.append(chance.choice(vocabulary))
    text = " ".join(words)
    for _ in range(chance.randint(0, 2)):
        place = chance.randrange(len(text))
        letter = chance.choice("abcdefghijklmnopqrstuvwxyz")
        typed = chance.choice(["", letter, letter + text[place]])
        text = text[:place] + typed + text[place + 1 :]
    return text
