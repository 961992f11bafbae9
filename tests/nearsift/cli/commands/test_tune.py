import json

import pytest

from benchmarks import corpus
from benchmarks.tuning import hold_out, lines, recalls


def pairs(first, count):
    """Short sets, in pairs at exactly 0.6."""
    return [
        range(10 * n + at, 10 * n + at + 4) for n in range(first, first + count) for at in (0, 1)
    ]


def test_the_last_line_makes_a_collection_that_reaches_the_recall(local):
    shown = local.run(
        "tune", "-", "--threshold", 0.6, "--recall", 0.95, stdin=lines(pairs(0, 1500))
    ).stdout.splitlines()
    settings = json.loads(shown[-1])
    (chosen,) = [line.split() for line in shown if line.startswith("*")]
    assert chosen[1:4] == [str(settings[key]) for key in ("scheme", "hashes_per_table", "tables")]
    unseen = pairs(5000, 3000)
    assert recalls(settings, unseen[::2], unseen[1::2])[0] >= 0.95


def test_a_ladder_is_climbed_until_the_recall_is_sure(local):
    advice = local.json(
        "tune",
        "-",
        "--threshold",
        0.6,
        "--recall",
        0.9,
        "--scheme",
        "classic",
        stdin=lines(pairs(0, 1000)),
    )
    assert (advice["matched"], advice["judged"]) == (2000, True)
    for trial in advice["trials"]:
        curve = 1 - (1 - 0.6 ** trial["hashes_per_table"]) ** trial["tables"]
        assert trial["recall_at_least"] < trial["recall"] == pytest.approx(curve, abs=0.06)
    ladder = [each for each in advice["trials"] if each["hashes_per_table"] == 5]
    assert [each["recall_at_least"] >= 0.9 for each in ladder] == [False] * (len(ladder) - 1) + [
        True
    ]


@pytest.mark.parametrize(
    ("sets", "more", "remedy"),
    [
        (pairs(0, 50), [], "more data"),
        ([[1, 2]] * 999, [], "more data"),
        (pairs(0, 900), ["--sample", 99], "--sample"),
    ],
    ids=["small", "copies", "sampled"],
)
def test_too_few_matches_are_not_judged(local, sets, more, remedy):
    *_, warning, advice, settings = local.run(
        "tune", "-", *more, stdin=lines(sets)
    ).stdout.splitlines()
    assert warning.startswith("Too few matches to judge")
    assert remedy in advice
    assert (json.loads(settings)["scheme"], json.loads(settings)["recall"]) == ("rehash", 0.99)


def test_when_nothing_reaches_the_recall_nothing_is_advised(local):
    """Under rotation, one of two elements may own nearly every bin."""
    sets = [each for n in range(0, 6000, 2) for each in ([n], [n, n + 1])]
    done = local.run(
        "tune", "-", "--scheme", "rotation", "--recall", 0.995, stdin=lines(sets), code=1
    )
    assert "none of these settings" in done.stderr
    assert "{" not in done.stdout


def test_its_choice_for_baskets_holds_on_queries_that_it_did_not_see(retail_file):
    settings, found = hold_out(corpus.read_baskets(retail_file), threshold=0.7, seed=0)
    assert "recall" not in settings  # As it would be, had they come from theory alone.
    assert min(found) >= 0.99
