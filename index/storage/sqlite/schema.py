"""The file format, and the migrations that bring an older file up to it.

The tables are:

- `counters`: how many commits there have been, and the number that the next document will get.
- `collections` and `documents`: the settings, and each live document as it was sent, with its
  checksums.
- `head`: the write buffer, which holds the sets of recent documents that are in no segment yet.
- `segments` and `parts`: the saved segments, and their arrays cut into checksummed blobs.
- `tombstones`: the positions of the deleted documents in each saved segment.
- `mapped_files`: the name of each mapped file that is in use, and the digest that identifies it.

A released migration never changes. A new format is one more migration that sets `user_version`,
a higher FORMAT, and a fixture under tests/index/storage/released.

An older file is verified before it is migrated, so that a damaged one is refused untouched. So the
code that reads segments must be able to read every format.
"""

from sqlite_utils import Database, Migrations

from nearsift.index.model.errors import StorageError
from nearsift.index.storage.sqlite import checksums

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"NSFT", "big")

migrations = Migrations("nearsift")


@migrations()
def format_1(db: Database) -> None:
    db.executescript(f"""
        CREATE TABLE counters (commits INTEGER NOT NULL, next_number INTEGER NOT NULL);
        INSERT INTO counters VALUES (0, 1);

        CREATE TABLE collections (
            key INTEGER PRIMARY KEY AUTOINCREMENT,
            name TEXT NOT NULL UNIQUE,
            settings TEXT NOT NULL,
            hashing_version INTEGER NOT NULL
        );
        CREATE TABLE documents (
            number INTEGER PRIMARY KEY,
            collection INTEGER NOT NULL,
            id TEXT NOT NULL,
            text TEXT,
            tokens TEXT,
            metadata TEXT
        );
        CREATE UNIQUE INDEX documents_by_id ON documents (collection, id);
        CREATE TABLE head (
            number INTEGER PRIMARY KEY,
            collection INTEGER NOT NULL,
            elements BLOB NOT NULL
        );
        CREATE INDEX head_by_collection ON head (collection);

        CREATE TABLE segments (
            key INTEGER PRIMARY KEY AUTOINCREMENT,
            collection INTEGER NOT NULL REFERENCES collections ON DELETE CASCADE,
            documents INTEGER NOT NULL,
            elements INTEGER NOT NULL,
            id_bytes INTEGER NOT NULL
        );
        CREATE TABLE parts (
            segment INTEGER NOT NULL REFERENCES segments ON DELETE CASCADE,
            array TEXT NOT NULL,
            start INTEGER NOT NULL,
            crc32 INTEGER NOT NULL,
            data BLOB NOT NULL,
            UNIQUE (segment, array, start)
        );
        CREATE TABLE tombstones (
            segment INTEGER NOT NULL REFERENCES segments ON DELETE CASCADE,
            position INTEGER NOT NULL,
            PRIMARY KEY (segment, position)
        ) WITHOUT ROWID;

        PRAGMA application_id = {APPLICATION_ID};
        PRAGMA user_version = 1;
    """)


@migrations()
def format_2(db: Database) -> None:
    """Add the documents' checksums, and the list of mapped files. No row is rewritten.

    An older row reads as the default. Computing checksums for older rows would vouch for any damage
    that they already have.
    """
    db.executescript("""
        ALTER TABLE documents ADD COLUMN content_crc32 INTEGER DEFAULT -1;
        ALTER TABLE documents ADD COLUMN metadata_crc32 INTEGER DEFAULT -1;
        CREATE TABLE mapped_files (
            name TEXT PRIMARY KEY,
            collection INTEGER NOT NULL REFERENCES collections ON DELETE CASCADE,
            digest TEXT NOT NULL
        ) WITHOUT ROWID;

        PRAGMA user_version = 2;
    """)


def format_of(db: Database) -> int:
    """Return the file's format, or 0 if it has no tables of ours yet."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    return version


def present_as_current(db: Database) -> None:
    """Let this connection read an older file as if it had been migrated. The file is unchanged."""
    if format_of(db) == 1:
        db.execute(
            f"CREATE TEMP VIEW documents AS SELECT *, {checksums.MISSING} AS content_crc32, "
            f"{checksums.MISSING} AS metadata_crc32 FROM main.documents"
        )
        db.execute("CREATE TEMP TABLE mapped_files (name, collection, digest)")


def check(db: Database) -> None:
    """Refuse a file that this release must not write to."""
    (application,) = db.execute("PRAGMA application_id").fetchone()
    version = format_of(db)
    unused = application == version == 0 and set(db.table_names()) <= {migrations.migrations_table}
    if application != APPLICATION_ID and not unused:
        raise StorageError("it is another program's database")
    if version > FORMAT:
        raise StorageError(
            f"it has format {version} and this release reads up to {FORMAT}: upgrade nearsift"
        )
