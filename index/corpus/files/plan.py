"""What a job on files reads and writes. Every path is checked before the work begins."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from nearsift.index.corpus.files import copying, shards
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.files.drafts import drafting
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.corpus.running.budget import Resources
from nearsift.index.corpus.running.runner import Runner, running
from nearsift.index.corpus.running.shuffle import Shuffle
from nearsift.index.corpus.running.workspace import Workspace, folder_in
from nearsift.index.formats import folders
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.output import check_writable, format_of, write_rows
from nearsift.index.model.errors import InvalidRequestError
from nearsift.index.model.progress import Progress
from nearsift.index.model.wording import listed

#: It marks an output folder that lies among the inputs. Without it, the folder's files are inputs.
_MARKER = ".nearsift-output"


class Plan(NamedTuple):
    #: The references, and then the inputs.
    shards: list[Shard]
    references: int
    #: A file, a folder, or - for standard output.
    output: str
    #: If it is a folder, the path of each input's output.
    mirrored: list[str] | None
    report: str | None

    @classmethod
    def of(
        cls,
        inputs: Sequence[str],
        output: str,
        options: Options,
        report: str | None = None,
        against: Sequence[str] = (),
        work_dir: str | None = None,
    ) -> Self:
        """`inputs` and `against` are files, folders and globs."""
        written = [] if work_dir is None else [folder_in(work_dir)]
        if Path(output, _MARKER).exists():
            written.append(Path(output))
        references = shards.expand(against, written) if against else []
        references = [each._replace(is_reference=True) for each in references]
        found = shards.expand(inputs, written)
        # A folder of inputs may hold the references too.
        taken = {Path(each.path).resolve() for each in references}
        found = [each for each in found if Path(each.path).resolve() not in taken]
        if not found:
            raise InvalidRequestError("every input is also a file of --against")
        mirrored = shards.outputs_of(inputs, found, output)
        reports = [] if report in (None, "-") else [str(report)]
        if mirrored is not None:
            shards.check_apart(references + found, mirrored + reports)
            Path(output).mkdir(parents=True, exist_ok=True)
            _check_can_write(str(Path(output, "file")), output)
            is_inside = any(shards.would_find(each, output) for each in [*inputs, *against])
            if is_inside and not any(folders.walk(output)):
                Path(output, _MARKER).touch()
        else:
            # The one input may be replaced by its own output.
            shards.check_apart(references + found, reports)
            shards.check_apart(references, [output] if output != "-" else [])
            if format_of(output) != (options.format or by_name(found[0].path)):
                check_writable(output)
            _check_can_write(output, output)
        for each in reports:
            check_writable(each)
            _check_can_write(each, each)
        return cls(references + found, len(references), output, mirrored, report)

    @property
    def has_several_files(self) -> bool:
        """Whether a record's place must name its file."""
        return len(self.shards) > 1 or self.mirrored is not None

    @contextmanager
    def running(self, resources: Resources, job: object, progress: Progress) -> Iterator[Runner]:
        """`job` holds all else that the result depends on."""
        identity = (job, self.shards, self.mirrored, self.report is None)
        shared = self.output if self.mirrored else str(Path(self.output).parent)
        with (
            running(resources, identity, progress, shared) as runner,
            shards.blaming_changes(self.shards),
        ):
            yield runner

    def write(
        self,
        runner: Runner,
        corpus: Corpus,
        dropped: Shuffle,
        report_files: Sequence[str],
        columns: Sequence[str],
    ) -> list[str]:
        """Write the kept records and the report. Return what their formats lost.

        The keys of `dropped` are rows. `report_files` are work files of NDJSON.
        """
        for shard in self.shards:
            shard.check_unchanged()
        with ExitStack() as stack:
            if self.report is not None:
                report = stack.enter_context(drafting(self.report))
                write_rows(_rows_in(runner.work, report_files), self.report, report, columns)
                report.flush()
            if self.mirrored is not None:
                copying.copy_to_folder(runner, corpus, dropped, self.mirrored)
                return self._about_other_files(self.mirrored)
            with drafting(self.output) as target:
                return copying.copy_to_file(runner, corpus, dropped, target, self.output)

    def _about_other_files(self, mirrored: list[str]) -> list[str]:
        """An earlier run's shards would put duplicates back. They are not ours to delete."""
        known = [*mirrored, *(shard.path for shard in self.shards), self.report or "-"]
        ours = {Path(each).resolve() for each in known}
        others = [each for each in folders.walk(self.output) if Path(each).resolve() not in ours]
        if not others:
            return []
        names = listed(list(map(folders.decoded, others)))
        return [f"The output folder also holds files that this job did not write: {names}."]


def _rows_in(work: Workspace, files: Sequence[str]) -> Iterator[dict[str, Any]]:
    for name in files:
        with work.open(name) as file:
            yield from map(msgspec.json.decode, file)


def _check_can_write(path: str, shown: str) -> None:
    if path == "-" or (Path(path).exists() and not Path(path).is_file()):
        return
    try:
        tempfile.TemporaryFile(dir=Path(path).resolve().parent).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, shown) from None
