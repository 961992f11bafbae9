"""The jobs that remove near-duplicates: from a corpus of files, and from contents in memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nearsift.hashing.ragged import Flags, Floats, Int64s
from nearsift.index.corpus import describing, stored
from nearsift.index.corpus.describing import Described, Describer, Group
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.files.cutting import Reading
from nearsift.index.corpus.files.in_memory import InMemory
from nearsift.index.corpus.files.plan import Plan
from nearsift.index.corpus.files.records import Content, about_empty
from nearsift.index.corpus.finding import finder
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.corpus.running.runner import running
from nearsift.index.corpus.running.shuffle import ALL_KEYS
from nearsift.index.corpus.stored import Searchable
from nearsift.index.formats.options import Options
from nearsift.index.formats.remarks import Remarks
from nearsift.index.model.errors import Detail
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.settings import Analyzer

_DEFAULT_RESOURCES = Resources()


class Summary(NamedTuple):
    #: The formats of the files, each named once.
    formats: list[str]
    files: int
    records: int
    dropped: int
    #: How many of the drops are like a reference or a stored document.
    like_references: int
    #: Bad records, which were kept without being compared.
    unread: int
    #: What is wrong with the first MOST_PROBLEMS of those.
    problems: list[Detail]
    #: Dropped records that differ from their partner only in symbols, which were ignored.
    only_symbols: int
    #: The least score of each bin, and how many drops it holds. The last bin is the score 1.
    histogram: list[tuple[float, int]]
    largest: list[Group]
    remarks: Remarks
    #: How the job ran, and what the output's format could not hold.
    notes: list[str]


class Drops(NamedTuple):
    """An item for each dropped content, in order."""

    positions: Int64s
    #: The position of what it duplicates: among the references if `is_reference`.
    partners: Int64s
    scores: Floats
    is_reference: Flags


def dedupe_files(
    plan: Plan,
    options: Options,
    rules: Rules,
    resources: Resources = _DEFAULT_RESOURCES,
    *,
    collection: tuple[Searchable, str] | None = None,
    skip_invalid: bool = False,
    progress: Progress = unwatched,
) -> Summary:
    """What is like a document of `collection` is dropped too. Its own analyzer is then used."""
    if collection is not None:
        rules = rules._replace(analyzer=Analyzer.of(collection[0].describe(collection[1])))
    reading = Reading(options, skip_invalid, rules.keep.field)
    job = ("dedupe", reading, rules, collection and collection[1])
    with plan.running(resources, job, progress) as runner:
        corpus = Corpus(runner, plan.shards, reading)
        matches = None if collection is None else stored.search(runner, corpus, rules, *collection)
        found = finder.find(runner, corpus, rules, matches and matches.drops)
        drops = found.drops if matches is None else found.drops.joined(matches.drops)

        columns = describing.columns_for(plan.has_several_files) if plan.report else ()
        describe = Describer(corpus, drops, rules, matches, columns).describe
        ranges = drops.ranges(runner.budget.share)
        described = runner.run("describe", "Summing up", describe, ranges, Described)
        largest = describing.groups_of(corpus, found.largest)
        notes = plan.write(runner, corpus, drops, [each.rows for each in described], columns)

    cuts = [cut for cut in corpus.cuts[plan.references :] if cut.format is not None]
    bins = describing.score_bins(rules.threshold)
    return Summary(
        formats=list(dict.fromkeys(str(cut.format) for cut in cuts)),
        files=len(cuts),
        records=corpus.records,
        dropped=drops.count,
        like_references=found.like_references + drops.count - found.drops.count,
        unread=corpus.unread,
        problems=corpus.problems,
        only_symbols=sum(each.only_symbols for each in described),
        histogram=[
            (least, sum(each.histogram[at] for each in described)) for at, least in enumerate(bins)
        ],
        largest=largest,
        remarks=corpus.remarks(),
        notes=runner.remarks + about_empty(corpus.empty) + notes,
    )


def dedupe_contents(
    contents: Sequence[Content],
    rules: Rules,
    values: Sequence[Any] = (),
    references: Sequence[Content] = (),
    resources: Resources = _DEFAULT_RESOURCES,
) -> Drops:
    """`values` holds each content's value of the field of `rules.keep`, if that names one."""
    records = InMemory(contents, values, references)
    with running(Resources(resources.memory, threads=resources.threads)) as runner:
        rows, partners, scores = finder.find(runner, records, rules).drops.read(ALL_KEYS)
    is_reference = partners < records.first_row
    return Drops(
        records.positions(rows) - len(references),
        records.positions(partners) - np.where(is_reference, 0, len(references)),
        scores.view(np.float64),
        is_reference,
    )
