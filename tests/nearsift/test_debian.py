from benchmarks import corpus
from benchmarks.duplicates import pair_quality
from benchmarks.recall import Split
from benchmarks.server import Server


def test_default_settings_find_the_true_matches_before_and_after_kill_9(debian_file, tmp_path):
    split = Split(corpus.read(debian_file), seed=1)
    with Server(tmp_path) as server:
        split.load(server)
        quality = split.measure(server)
    assert quality.true_matches > 10_000
    assert quality.recall >= 0.99
    assert quality.wrong_scores == 0
    assert quality.candidate_share < 0.005
    with Server(tmp_path) as server:
        assert split.measure(server) == quality
        assert split.measure(server, exact=True) == (quality.true_matches,) * 2 + (0, 1)


def test_all_pairs_at_four_fifths(debian_file):
    true, found, wrong = pair_quality(corpus.read(debian_file), every=20)
    assert found >= 0.995 * true > 1000
    assert wrong == 0
