"""The hashing package again in plain Python, written from the definitions and with no shortcuts."""

import re
import unicodedata
from itertools import pairwise

from nearsift.hashing.repertoire import Kind, kinds

WORD = 2**64
GOLDEN = 0x9E3779B97F4A7C15
BIN_WIDTH = 2**44  # the paper's D/k
C = BIN_WIDTH + 1
E = None


def rows(batch):
    return [batch.values[a:b].tolist() for a, b in pairwise(batch.offsets)]


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB % WORD
    return word ^ word >> 31


def permute(element, key):
    return mix((element * GOLDEN + key) % WORD)


def random_words(seed, stream, count):
    return [permute(position, permute(stream, mix(seed))) for position in range(count)]


def element(token):
    token = str(token)
    if re.fullmatch("0|[1-9][0-9]{0,19}", token) and int(token) < WORD:
        return int(token)
    data = token.encode()
    state = (len(data) + 1) * GOLDEN % WORD
    for start in range(0, len(data) or 1, 32):
        a, b, c, d = (int.from_bytes(data[start + i :][:8], "little") for i in (0, 8, 16, 24))
        front = divmod((a ^ 0xA0FF1D6478BD642F) * (b ^ state), WORD)
        back = divmod((c ^ 0xE7037EFEA0B428DB) * (d ^ state ^ 0x8EBC6AF09CFDC6E3), WORD)
        state = front[0] ^ front[1] ^ back[0] ^ back[1]
    return state


def words(text):
    """For texts of Unicode 14.0 characters, with no run of more than 30 marks."""
    text = "".join(c for c in text if kinds()[ord(c)] != Kind.IGNORED)
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    spellings = {Kind.GAP: " ", Kind.LETTER: "{}", Kind.WORD: " {} ", Kind.IGNORED: ""}
    return "".join(spellings[kinds()[ord(c)]].format(c) for c in text).split()


def shingles(text, unit, size):
    units, glue = (words(text), " ") if unit == "word" else (" ".join(words(text)), "")
    count = max(1, len(units) - size + 1) if units else 0
    return list(dict.fromkeys(glue.join(units[i : i + size]) for i in range(count)))


def position(permuted, k):
    """Scale a permuted element into the paper's domain, of D = k * BIN_WIDTH positions."""
    return permuted * k * BIN_WIDTH // WORD


def oph(positions, k, width=BIN_WIDTH):
    """OPH_j: the least position in bin j, modulo D/k."""
    bins = [[p for p in positions if j * width <= p < (j + 1) * width] for j in range(k)]
    return [min(members) % width if members else E for members in bins]


def densified(bins, q, c=C):
    """H+_j, which is H_j where q_j = 1."""
    k = len(bins)
    hashes = []
    for j in range(k):
        step = 1 if q[j] else -1
        t = min(z for z in range(k) if bins[(j + step * z) % k] is not E)
        hashes.append(bins[(j + step * t) % k] + t * c)
    return hashes


def sketch(elements, scheme, k, seed):
    keys = random_words(seed, 0, 2 * k)
    if scheme == "classic":
        return [min(permute(x, keys[j]) for x in elements) for j in range(k)]
    if scheme == "rehash":
        offers = [[] for _ in range(k)]
        for turn in range(2 * k):
            for x in elements:
                permuted = permute(x, keys[turn])
                slot, within = divmod(position(permuted, k if turn < k else 1), BIN_WIDTH)
                offers[slot if turn < k else turn - k].append(turn * BIN_WIDTH + within)
        return [min(values) for values in offers]
    q = [word >> 63 or scheme == "rotation" for word in random_words(seed, 1, k)]
    return densified(oph([position(permute(x, keys[0]), k) for x in elements], k), q)


def bucket_keys(elements, scheme, hashes_per_table, tables, seed):
    if not elements:
        return [0] * tables
    k = hashes_per_table * tables
    hashes = sketch(elements, scheme, k, seed)
    draw = random_words(seed, 2, 2 * k)
    lefts = sorted(range(0, k - 1, 2), key=lambda j: draw[k + j // 2])
    lefts = lefts[: hashes_per_table // 4 * tables]
    dealt = lefts + [j + 1 for j in lefts]
    dealt += sorted(set(range(k)) - set(dealt), key=draw.__getitem__)
    weights = [word | 1 for word in random_words(seed, 3, hashes_per_table)]
    sums = [
        sum(hashes[j] * weight for j, weight in zip(dealt[table::tables], weights, strict=True))
        for table in range(tables)
    ]
    return [max(mix(total % WORD) >> 32, 1) for total in sums]
