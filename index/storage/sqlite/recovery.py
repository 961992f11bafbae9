"""Checking, rebuilding and restoring a data directory that no process is using."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from nearsift.index.model.errors import ConflictError, NotFoundError, StorageError
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment, join_ids
from nearsift.index.segment.sets import table_entries
from nearsift.index.storage.sqlite import (
    backups,
    loading,
    locking,
    mapped_files,
    replacing,
    schema,
    segments,
    write_buffer,
)
from nearsift.index.storage.sqlite.file import File, translated
from nearsift.index.storage.sqlite.inspection import Finding, Inspection, inspect
from nearsift.index.storage.sqlite.loading import sets_of_documents
from nearsift.index.storage.sqlite.location import LOG, Location, size_of, with_ending
from nearsift.index.storage.sqlite.mapped_files import Folder
from nearsift.index.storage.sqlite.records import Records

_DOCUMENTS_PER_SEGMENT = 20_000


def find(directory: Path) -> Location:
    """Return where the files of a data directory are. It must have a database."""
    with translated(directory):
        location = Location.of(directory)
        if not replacing.newest_database(location).exists():
            location.refuse_dangling_link()
            raise NotFoundError(f"there is no data directory at {directory}")
    return location


def check(directory: Path) -> Inspection:
    """Verify a data directory. It is not changed, and need not be writable."""
    location = find(directory)
    with translated(location.database), locking.for_reading(location):
        return inspect(replacing.newest_database(location), Folder(location))


def rebuild(directory: Path, findings: list[Finding]) -> None:
    """Repair what the findings name, in one transaction. That also migrates an older file.

    Damaged bucket tables are built again from their segment's sets. If the sets themselves are
    damaged, the collection is indexed again from its documents. A damaged mapped file is removed,
    and the collection's next use builds it again.
    """
    to_reindex = {each.collection for each in findings if not (each.segment or each.file)}
    damaged = {each.segment for each in findings}
    with closing(File(directory)) as file, file.writing() as db:
        with db.atomic():
            schema.migrations.apply(db)
            mapped_files.unlist(db, [each.file for each in findings if each.file])
            for collection in loading.stored(db):
                key, _, settings = collection
                if key in to_reindex:
                    _index_again(db, key, settings)
                    continue
                for saved in segments.list_saved(db, key):
                    if saved.key in damaged:
                        sets = loading.load(db, collection, saved, with_tables=False).sets
                        segments.replace_entries(db, saved, table_entries(sets, settings))
        Folder(file.location).remove_unlisted(db)


def _index_again(db: Database, key: int, settings: Settings) -> None:
    db.execute("DELETE FROM segments WHERE collection = ?", [key])
    db.execute("DELETE FROM mapped_files WHERE collection = ?", [key])
    write_buffer.clear(db, key)
    # The plus sign makes SQLite read the table in order, and not sort the index's rows.
    rows = db.execute("SELECT number FROM documents WHERE +collection = ? ORDER BY number", [key])
    while page := rows.fetchmany(_DOCUMENTS_PER_SEGMENT):
        numbers = np.array([number for (number,) in page], np.int64)
        documents = list(Records(db, key).fetch(numbers.tolist()).values())
        sets = sets_of_documents(documents, settings)
        ids = join_ids([str(each.id) for each in documents])
        segments.save(db, key, Segment.of(numbers, ids, sets, table_entries(sets, settings)))


def restore(snapshot: Path, directory: Path, replace: bool) -> tuple[Inspection, Path | None]:
    """Make a snapshot the directory's database. Nothing changes unless the snapshot is sound.

    Return what the snapshot holds, and the folder that the old database was moved to, if any.
    """
    with translated(directory):
        location = Location.of(directory)
        _refuse_log(snapshot)
    database = location.database
    draft = location.beside("restoring")
    with translated(database), locking.for_writing(location):
        replacing.finish(location)
        if database.exists() and not replace:
            raise ConflictError(f"{directory} has data: name another directory, or add --replace")
        try:
            shutil.copyfile(snapshot, draft)
            backups.verify_and_strip_checksum(draft)
            found = inspect(draft)
            if found.findings:
                raise StorageError(f"it is damaged: {found.findings[0].message}")
            return found, replacing.replace(location, draft)
        finally:
            draft.unlink(missing_ok=True)


def _refuse_log(snapshot: Path) -> None:
    """A plain database can be restored too, but a copy would lack what is still in its log."""
    log = with_ending(snapshot.resolve(), LOG)
    if size_of(log):
        raise StorageError(
            f"its latest writes are in {log}, so it is not a snapshot: "
            "start a server on its directory, and take a snapshot there"
        )
