"""The external sort, against `sorted`."""

from contextlib import closing

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Shuffle, ShuffleWriter
from nearsift.index.corpus.running.workspace import Workspace

KEY = st.integers(0, 5) | st.integers(2**64 - 5, 2**64 - 1) | st.integers(0, 2**64 - 1)
#: A task can hold four entries.
SHARE = 512


@given(st.lists(st.lists(KEY, max_size=12), max_size=5), st.sampled_from([0, 200, 10**6]))
def test_ranges_hold_every_entry_in_order(batches, held):
    entries = []
    with closing(Workspace(held=held)) as work:
        writer = ShuffleWriter(Task(work, "step/0", SHARE), "entries")
        for keys in batches:
            writer.add(np.array(keys, np.uint64), len(entries) + np.arange(len(keys)))
            entries += keys
        shuffle = Shuffle(work, [writer.finish()], 2)
        found = []
        for keys, places in map(shuffle.read, shuffle.ranges(SHARE)):
            found += zip(keys.view(np.uint64).tolist(), places.tolist(), strict=True)
    assert found == sorted((key, place) for place, key in enumerate(entries))
