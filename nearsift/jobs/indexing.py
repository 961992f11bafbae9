"""Adding files to a collection."""

from contextlib import suppress
from typing import Any, NamedTuple

from nearsift._database import Database, batch_writer
from nearsift._loading import Load
from nearsift._repeated_ids import IdsByFile
from nearsift.index.formats.inputs import Inputs, Place
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    InvalidRequestError,
    NearsiftError,
    UnreachableError,
)
from nearsift.index.model.replies import Collection, Outcome, Written
from nearsift.index.model.wording import counted
from nearsift.jobs.syncing import Sync


class Indexed(NamedTuple):
    written: Written
    #: The records that `skip_similar` left out.
    similar: int
    #: The records that took the place of a document with their id.
    replaced: int
    #: Those of them whose id was in an earlier file of this job.
    repeated: int
    #: As it is afterwards.
    collection: Collection
    #: With `sync`, the files that were skipped and the documents that were removed.
    unchanged: int = 0
    removed: int = 0


def index_files(
    db: Database,
    collection: str,
    inputs: Inputs,
    settings: dict[str, Any] | None = None,
    skip_invalid: bool = False,
    skip_similar: float | None = None,
    lists_similar: bool = False,
    sync: bool = False,
) -> Indexed:
    """Write the records in batches. Whatever error stops that gets a note on how far it got.

    Without `lists_similar`, the records that are left out are counted but not listed.
    """
    before = 0
    with suppress(CollectionNotFoundError):
        before = db.describe(collection).count
    write_batch = batch_writer(db, collection, skip_similar)

    def write(documents: list[Document], skip: bool) -> Outcome:
        # Not before there is a batch, so that a file that cannot be read leaves nothing behind.
        if settings is not None and load.reached is None:
            db.create(collection, **settings)
        return write_batch(documents, skip)

    load: Load[Place] = Load(write, skip_invalid, Place.detail, lists_similar)
    syncing = Sync(db, collection, inputs) if sync else None
    ids = IdsByFile()
    try:
        with inputs.records("Indexing") as records:
            changes = records if syncing is None else syncing.changes(records)
            written = load.run(ids.watch(changes) if inputs.has_many_files else changes)
        removed = 0 if syncing is None else syncing.remove_stale()
    except (NearsiftError, OSError, KeyboardInterrupt) as error:
        _note_progress(error, load)
        raise
    after = db.describe(collection)
    replaced = max(0, before + written.indexed - removed - after.count)
    repeated = min(replaced, ids.repeats()) if replaced else 0
    unchanged = 0 if syncing is None else syncing.unchanged
    return Indexed(written, load.similar, replaced, repeated, after, unchanged, removed)


def _note_progress(error: BaseException, load: Load[Place]) -> None:
    if load.reached is not None:
        error.add_note(
            f"Indexed so far: {counted(load.written.indexed, 'document')}, up to "
            f"{load.reached}. Running the command again replaces them."
        )
    elif load.is_sending and not isinstance(error, InvalidRequestError):
        error.add_note("No batch was acknowledged.")
    else:
        error.add_note("Nothing was indexed.")
    if load.is_sending and isinstance(error, UnreachableError | KeyboardInterrupt):
        error.add_note("The batch in progress may have been written as well.")
