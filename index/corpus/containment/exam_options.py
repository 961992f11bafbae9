"""How an exam's files are read. They are often unlike the corpus's, in format and in fields."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from nearsift.index.corpus.files.shards import Shard
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import WITH_FIELDS, Reader
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidRequestError

#: The options that describe a file, rather than its records.
_OF_THE_FILE = ("format", "encoding", "delimiter", "quoting", "sheet")
_FILES_TRIED = 20
_RECORDS_TRIED = 20


class ExamOptions(Options):
    """Messages name the options that apply to the exam."""

    def format_option(self, name: str, value: str) -> str:
        if name == "text_field":
            return super().format_option("against_field", value)
        return f"--against-option {name.replace('_', '-')}={value}"


def for_exam(
    exam: Sequence[Shard], first_input: Shard, options: Options, given: Mapping[str, Any]
) -> ExamOptions:
    """Return the `given` options, and those of the corpus's `options` that suit the exam.

    A file of the corpus's format is read as the corpus is. A field is taken over if it is there.
    """
    named = {by_name(shard.path) for shard in exam}
    is_alike = named == {options.format or by_name(first_input.path)} or (
        named == {by_name(first_input.path)} and first_input.spool is None
    )
    shared = {name: getattr(options, name) for name in _OF_THE_FILE if is_alike}
    chosen = ExamOptions(**{**shared, **given, "fields": "compared"})
    # A pipe can be read only once, and a folder's other files are read whole, without fields.
    files = [
        shard
        for shard in exam
        if shard.spool is None
        and (not shard.in_folder or (chosen.format or by_name(shard.path)) in WITH_FIELDS)
    ][:_FILES_TRIED]
    if not chosen.text_field and all(_has(files, chosen, each) for each in options.text_field):
        chosen = replace(chosen, text_field=options.text_field)
    if chosen.id_field is None and options.id_field is not None:
        with_id = replace(chosen, id_field=options.id_field)
        if files and all(_can_read(shard, with_id) for shard in files):
            chosen = with_id
    return chosen


def _has(files: Sequence[Shard], options: Options, field: str) -> bool:
    return any(_can_read(shard, replace(options, text_field=[field])) for shard in files)


def _can_read(shard: Shard, options: Options) -> bool:
    """Say if one of a file's first records is good. The real reading reports any fault."""
    with suppress(InvalidRequestError, OSError), Path(shard.path).open("rb") as stream:
        reader = Reader(stream, replace(options, format=options.format or by_name(shard.path)))
        return any(isinstance(record, Document) for _, record in islice(reader, _RECORDS_TRIED))
    return False
