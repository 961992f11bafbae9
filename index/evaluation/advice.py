"""The job that measures settings on a sample of a user's data, and chooses some."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from nearsift.hashing.parameters import Scheme
from nearsift.index.evaluation.tuning import Trial, Tuner, reservoir
from nearsift.index.formats.inputs import Inputs
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import InvalidRequestError, refusal
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads, usable_cores
from nearsift.index.segment.contents import Content


class Sample(NamedTuple):
    #: In random order.
    contents: list[Content]
    #: The good records that they were drawn from.
    total: int
    #: The bad records that were skipped.
    failed: int


class Advice(NamedTuple):
    trials: list[Trial]
    #: The documents that were searched for.
    queries: int
    #: Those of them that have a match other than an exact copy.
    matched: int
    #: With fewer `matched`, no trial can be judged, and `settings` come from theory alone.
    needed: int
    chosen: Trial | None
    #: What to create the collection with. None if no trial is good enough.
    settings: dict[str, Any] | None

    @property
    def is_judged(self) -> bool:
        return self.matched >= self.needed


def draw_sample(inputs: Inputs, size: int, skip_invalid: bool) -> Sample:
    failed = 0

    def contents() -> Iterator[Content]:
        nonlocal failed
        with inputs.records("Reading") as records:
            for place, record in records:
                if isinstance(record, Document):
                    yield content_of(record)
                elif skip_invalid:
                    failed += 1
                else:
                    raise refusal([place.detail(record.message)])

    drawn, total = reservoir(contents(), size)
    return Sample(drawn, total, failed)


def advise(
    sample: Sample, wanted: Settings, schemes: Sequence[Scheme], progress: Progress = unwatched
) -> Advice:
    """`wanted` gives the threshold, the recall and how texts become sets."""
    if not sample.contents:
        raise InvalidRequestError("there are no documents to tune on")
    with closing(Threads(usable_cores())) as threads:
        tuner = Tuner(sample.contents, wanted, threads)
        sweeps = tuner.sweeps(list(dict.fromkeys(schemes)))
        with progress("Measuring", len(sweeps)) as advance:
            trials = tuner.run(sweeps, lambda: advance(1))
    chosen = None
    settings = None
    if not tuner.can_judge:
        settings = tuner.by_curve(schemes).as_brief_dict()
    elif chosen := tuner.choose(trials, growth=sample.total / len(sample.contents)):
        settings = chosen.settings.as_brief_dict()
        del settings["recall"]  # It follows from K and L.
    return Advice(trials, tuner.queries, tuner.matched, tuner.needed, chosen, settings)
