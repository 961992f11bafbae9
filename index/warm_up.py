"""Compiling every kernel ahead of the first request."""

import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np

from hashing.jit import before_compiling
from hashing.ragged import Ragged
from index import intake, search
from index.batch import Batch
from index.documents import Document
from index.duplicates.finder import Finder
from index.limits import Limits
from index.postings import SEARCHES_BEFORE_BUILDING
from index.queries import Linkage, Query
from index.segment import Segment
from index.settings import RequestedSettings
from index.snapshot import Snapshot
from index.threads import ALONE, usable_cores


def warm_up() -> None:
    """If there is compiling to do, a second process puts a third of the kernels in the cache."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start_helper() -> None:
        if usable_cores() > 1:
            command, root = [sys.executable, "-m", __name__], Path(__file__).parents[1]
            quiet = subprocess.DEVNULL
            helpers.append(subprocess.Popen(command, cwd=root, stdout=quiet, stderr=quiet))

    forget = before_compiling(start_helper)
    _warm_up_search()
    forget()
    for helper in helpers:
        helper.wait()
    _warm_up_duplicates()


def _warm_up_search() -> None:
    """Index, merge and search a few documents in memory, so that kernels see their real types."""
    limits = Limits()
    settings = RequestedSettings().resolve(limits)
    documents = [Document(1, "plain"), Document(2, "cafe\u0301"), Document(3, tokens=["oak"])]
    batch = Batch(intake.check(documents, limits, False), settings, limits, ALONE)
    segment = batch.segment(1)
    batch.finish()
    snapshot = Snapshot(
        0, "", settings, (segment,), Segment.merge([segment.without(np.array([0]))])
    )
    search.search(
        snapshot, None, [Query(text="plain", exact=True)] * SEARCHES_BEFORE_BUILDING, limits, ALONE
    )


def _warm_up_duplicates() -> None:
    sets = Ragged(np.ones(1, np.uint64), np.arange(2))
    list(Finder(sets, 0.8, exact=True).pairs())
    for linkage in get_args(Linkage):
        list(Finder(sets, 0.8, exact=True).link(linkage))


if __name__ == "__main__":
    _warm_up_duplicates()
