"""Copying a collection to a new one with other settings."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from nearsift._database import Database
from nearsift.index.formats.inputs import Inputs
from nearsift.index.formats.options import Options
from nearsift.index.formats.writing import write_lines
from nearsift.index.model.errors import CollectionNotFoundError, ConflictError, NearsiftError
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.replies import Collection
from nearsift.index.model.settings import Analyzer
from nearsift.jobs.indexing import index_files

#: Each of these follows from the others, so they are inherited together or not at all.
_SHAPE = ("recall", "hashes_per_table", "tables")


def copy_collection(
    db: Database, source: str, copy: str, settings: dict[str, Any], progress: Progress = unwatched
) -> Collection:
    """Settings that are not given are those of the source, which is left as it is."""
    inherited = _inherit(db.describe(source), settings)
    with suppress(CollectionNotFoundError):
        db.describe(copy)
        raise ConflictError(f"{copy!r} exists: choose another name, or delete it with --drop")
    with tempfile.TemporaryDirectory() as folder:
        db.create(copy, **inherited)
        try:
            # All is read first. During a read, SQLite's log would have to hold the whole copy.
            exported = Path(folder, f"{source}.jsonl")
            with exported.open("wb") as file:
                write_lines(db.export(source), file)
            inputs = Inputs([str(exported)], Options("json"), progress)
            return index_files(db, copy, inputs).collection
        except (NearsiftError, OSError, KeyboardInterrupt) as error:
            error.__notes__ = [
                f"{source} is unchanged, and {copy} is incomplete: delete it with --drop."
            ]
            raise


def _inherit(old: Collection, given: dict[str, Any]) -> dict[str, Any]:
    """A new threshold or recall chooses K and L afresh."""
    kept = ["threshold", "scheme", "seed"]
    if not given.keys() & {"threshold", *_SHAPE}:
        kept += _SHAPE
    elif not given.keys() & set(_SHAPE) and 0 < old.recall < 1:
        kept.append("recall")
    return {name: getattr(old, name) for name in kept} | Analyzer.of(old).as_settings() | given
