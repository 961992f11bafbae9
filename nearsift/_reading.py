"""`nearsift.read`: the command line's readers, for a program."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

from nearsift._values import as_dict, each_of, field_names
from nearsift.index.formats.options import Format, Options, Quoting
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidRequestError, refusal, summary

if TYPE_CHECKING:
    from nearsift.index.formats.inputs import Inputs

PathLike = str | os.PathLike[str]


def read(
    path: PathLike | Iterable[PathLike],
    *,
    id_field: str | None = None,
    text_field: str | Sequence[str] = (),
    format: Format | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quoting: Quoting | None = None,
    sheet: str | int | None = None,
    on_error: Literal["fail", "skip"] = "fail",
) -> Iterator[dict[str, Any]]:
    """Yield the documents in files, folders or globs, in the form that `Database.add` takes.

    What was skipped or guessed is logged as a warning of the `nearsift` logger.
    """
    from nearsift.index.formats.folders import expand_globs
    from nearsift.index.formats.inputs import Inputs

    if on_error not in ("fail", "skip"):
        raise InvalidRequestError('on_error: should be "fail" or "skip"')
    given = [path] if isinstance(path, str | os.PathLike) else list(each_of(path, "path"))
    if not all(isinstance(each, str | os.PathLike) for each in given):
        raise InvalidRequestError("path: should be the name of a file or folder, or a list of them")
    options = Options(
        format=format,
        id_field=id_field,
        text_field=field_names(text_field),
        encoding=encoding,
        delimiter=delimiter,
        quoting=quoting,
        sheet=sheet,
        in_python=True,
    )
    inputs = Inputs(expand_globs(os.fspath(each) for each in given), options)
    return _documents(inputs, on_error == "skip")


def _documents(inputs: "Inputs", skip: bool) -> Iterator[dict[str, Any]]:
    import logging

    from nearsift._repeated_ids import IdsByFile

    logger = logging.getLogger("nearsift")
    ids = IdsByFile()
    for place, record in ids.watch(iter(inputs)) if inputs.has_many_files else inputs:
        if isinstance(record, Document):
            yield as_dict(record)
        elif skip:
            logger.warning("Skipped %s", summary(place.detail(record.message)))
        else:
            raise refusal([place.detail(record.message)])
    for sentence in inputs.remarks.details():
        logger.warning("%s", sentence)
    if repeats := ids.repeats():
        logger.warning("Ids that an earlier file has too, so that `add` replaces one: %d", repeats)
