"""Searching a stored collection for each record of a corpus."""

import hashlib
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol, Unpack

import msgspec
import numpy as np

from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.files.records import POSITION_BITS, Block
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Run, Shuffle, ShuffleWriter
from nearsift.index.corpus.running.workspace import Workspace
from nearsift.index.model.queries import SearchOptions
from nearsift.index.model.replies import Collection, Result
from nearsift.index.search import planner


class Searchable(Protocol):
    """The part of `nearsift.Database` that the job uses."""

    def describe(self, collection: str) -> Collection: ...

    def search_batch(
        self,
        collection: str,
        queries: Iterable[Mapping[str, Any]],
        **options: Unpack[SearchOptions],
    ) -> list[Result]: ...


class Matches(NamedTuple):
    #: Entries of (row, partner, score). A partner is negative, to tell it from a row.
    drops: Shuffle
    #: For each part, a work file with the ids of the stored documents, one on each line.
    id_files: list[str]

    def id_of(self, work: Workspace, row: int, partner: int) -> str:
        with work.open(self.id_files[row >> POSITION_BITS]) as file:
            file.seek(~partner)
            return msgspec.json.decode(file.readline(), type=str)


class _Searched(msgspec.Struct):
    drops: list[Run]
    id_file: str
    digest: bytes


def search(runner: Runner, corpus: Corpus, rules: Rules, db: Searchable, name: str) -> Matches:
    """The database is open only in this process, so the searches are made from here.

    The collection may change between two runs of a job. So every run searches it again, and the
    later steps resume only if the matches are the same.
    """
    exact = rules.exact or planner.exact_for_duplicates(
        rules.threshold, db.describe(name).threshold
    )
    best_hit = partial(db.search_batch, name, limit=1, threshold=rules.threshold, exact=exact)
    here = runner.in_this_thread()
    here.depend_on(uuid.uuid4().bytes)
    found = corpus.scan(here, "Searching", partial(_search_part, best_hit), _Searched)
    runner.depend_on(b"".join(each.digest for each in found))
    drops = Shuffle(runner.work, (each.drops for each in found), 3)
    return Matches(drops, [each.id_file for each in found])


def _search_part(
    best_hit: Callable[[Iterable[Mapping[str, Any]]], list[Result]],
    task: Task,
    blocks: Iterator[Block],
) -> _Searched:
    drops = ShuffleWriter(task, "drops")
    digest = hashlib.blake2b(digest_size=16)
    with task.work.create(f"{task.name}.ids") as ids:
        for rows, contents in blocks:
            queries = ({"text" if isinstance(each, str) else "tokens": each} for each in contents)
            results = best_hit(queries)
            matched = [at for at, result in enumerate(results) if result.hits]
            hits = [results[at].hits[0] for at in matched]
            lines = [msgspec.json.encode(hit.id) + b"\n" for hit in hits]
            starts = np.cumsum([ids.size, *map(len, lines)])[:-1]
            scores = np.array([hit.score for hit in hits], np.float64)
            ids.write(b"".join(lines))
            drops.add(rows[matched], ~starts, scores)
            digest.update(b"".join([rows[matched].tobytes(), scores.tobytes(), *lines]))
    return _Searched(drops.finish(), f"{task.name}.ids", digest.digest())
