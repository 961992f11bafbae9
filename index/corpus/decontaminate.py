"""The jobs that remove the records that hold an exam's items: from files, and from memory."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.corpus.containment import exam_options, items, reporting, search
from nearsift.index.corpus.containment.matching import Matches
from nearsift.index.corpus.describing import Group, groups_of
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.files.cutting import Reading
from nearsift.index.corpus.files.in_memory import InMemory
from nearsift.index.corpus.files.plan import Plan
from nearsift.index.corpus.files.records import Content, about_empty
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.corpus.running.runner import running
from nearsift.index.corpus.running.shuffle import ALL_KEYS
from nearsift.index.formats.options import Options
from nearsift.index.formats.remarks import Remarks
from nearsift.index.model.errors import Detail, quote, refusal
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import listed


class Read(NamedTuple):
    """How the corpus, or the exam, was read."""

    #: The formats of the files, each named once.
    formats: list[str]
    files: int
    records: int
    #: Bad records, which were not compared, and what is wrong with the first of them.
    unread: int
    problems: list[Detail]
    remarks: Remarks


class Summary(NamedTuple):
    corpus: Read
    exam: Read
    dropped: int
    #: How many of the items some record holds.
    found: int
    #: The items that most records hold. The `size` of each is the number of those records.
    commonest: list[Group]
    #: The first few items that were too short to judge.
    short: list[Group]
    cautions: list[str]
    #: How the job ran, and what the output's format could not hold.
    notes: list[str]


class Drops(NamedTuple):
    #: For each dropped content: its position, that of its best item, and its score for that item.
    positions: Int64s
    partners: Int64s
    scores: Floats
    #: For each item: how many contents hold it.
    holders: Int64s
    cautions: list[str]


def decontaminate_files(
    plan: Plan,
    options: Options,
    exam_settings: Mapping[str, Any],
    threshold: float,
    analyzer: Analyzer,
    resources: Resources,
    *,
    skip_invalid: bool = False,
    progress: Progress = unwatched,
) -> Summary:
    """The plan's references are the exam. `exam_settings` has the `Options` that it alone takes."""
    exam_shards = plan.shards[: plan.references]
    shards = plan.shards[plan.references :]
    for_exam = exam_options.for_exam(exam_shards, shards[0], options, exam_settings)
    job = ("decontaminate", options, for_exam, skip_invalid, threshold, analyzer)
    with plan.running(resources, job, progress) as runner:
        exam_runner = runner.named("exam")
        exam = Corpus(exam_runner, exam_shards, Reading(for_exam, skip_invalid))
        indexed = items.index(exam_runner, exam, analyzer, threshold)
        if exam.unread and exam.unread == indexed.total:
            raise refusal(exam.problems[:1])

        # A bad record has no content, but it is no item either.
        indexed = indexed._replace(too_short=indexed.too_short - exam.unread)

        corpus = Corpus(runner, shards, Reading(options, skip_invalid))
        found = search.search(runner, corpus, indexed, analyzer, plan.report is not None)
        write = reporting.Reporter(corpus, exam, found.matches).write
        ranges = found.matches.ranges(runner.budget.share) if plan.report else []
        rows = runner.run("report", "Reporting", write, ranges, str)
        commonest = groups_of(exam, found.commonest)
        short = groups_of(exam, [(1, row) for row in indexed.short_rows])
        short = [each for each in short if each.preview or not exam.unread]
        notes = plan.write(runner, corpus, found.drops, rows, reporting.COLUMNS)

    notes += about_empty(corpus.empty)
    if indexed.total == 1:
        notes += _about_wrapping(for_exam.text_field)
    size = sum(segment.size for segment in indexed.segments)
    if size > resources.memory:
        notes.append(
            f"The items' index took {size // 10**6:,}MB, which is more than --memory. It was "
            "mapped from a work file, which is slow unless the system has room to cache it."
        )
    return Summary(
        corpus=_read(corpus),
        exam=_read(exam),
        dropped=found.drops.count,
        found=found.items,
        commonest=commonest,
        short=short,
        cautions=reporting.cautions(indexed, found, analyzer, options),
        notes=runner.remarks + _about_strays(exam_shards, shards) + notes,
    )


def decontaminate_contents(
    contents: Sequence[Content],
    against: Sequence[Content],
    threshold: float,
    analyzer: Analyzer,
    threads: int | None = None,
) -> Drops:
    corpus = InMemory(contents)
    exam = InMemory(against)
    with running(Resources(threads=threads)) as runner:
        indexed = items.index(runner.named("exam"), exam, analyzer, threshold)
        found = search.search(runner, corpus, indexed, analyzer, lists_all=False)
        drops = Matches.of(found.drops.read(ALL_KEYS))
        holders = np.zeros(len(against), np.int64)
        for keys in found.holders.ranges(runner.budget.share):
            rows, counts = found.holders.read(keys)
            np.add.at(holders, exam.positions(rows), counts)
    cautions = reporting.cautions(indexed, found, analyzer, Options(in_python=True))
    positions = corpus.positions(drops.rows)
    return Drops(positions, exam.positions(drops.items), drops.scores, holders, cautions)


def _about_wrapping(fields: Sequence[str]) -> list[str]:
    """A file such as {"data": [...]} is one record, and a path into it joins all its items."""
    return [
        f"The exam is one record, so all of {quote(field)} was joined into one item. "
        "If those are separate items, give each a line of its own, as jq -c does."
        for field in fields
        if "[]" in field or "[*]" in field
    ]


def _about_strays(exam: Sequence[Shard], inputs: Sequence[Shard]) -> list[str]:
    """The shell turns `--against exams/*` into one file of items, and some more inputs."""
    folders = {Path(shard.path).parent for shard in exam}
    strays = [shard.shown for shard in inputs if Path(shard.path).parent in folders]
    if len(strays) in (0, len(inputs)):
        return []
    return [
        f"{listed(strays)}: read as input, though in the folder of the items. "
        "To give --against several files, name their folder or put the glob in quotes."
    ]


def _read(corpus: Corpus) -> Read:
    formats = [str(cut.format) for cut in corpus.cuts if cut.format is not None]
    return Read(
        formats=list(dict.fromkeys(formats)),
        files=len(formats),
        records=sum(corpus.counts),
        unread=corpus.unread,
        problems=corpus.problems,
        remarks=corpus.remarks(),
    )
