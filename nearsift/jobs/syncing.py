"""Making a collection agree with some folders.

All that is known of a file is kept in its documents. So it holds for a server as for a directory,
and a run that is interrupted leaves nothing false behind.

- A file that is one text has its path as its id, and is unchanged if that text is.
- The records of another file each get the metadata `_file`, with the file's path and hash. The last
  one also has the number of ids, which shows that all were written and that none has gone since.
"""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, groupby
from pathlib import Path
from typing import Any

from nearsift._database import Database
from nearsift.index.formats.folders import path_id
from nearsift.index.formats.inputs import Inputs, Located, Place
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import CollectionNotFoundError

_KEY = "_file"
_IDS_PER_DELETE = 10_000


@dataclass
class _StoredFile:
    ids: list[str] = field(default_factory=list)
    hashes: set[str] = field(default_factory=set)
    #: How many ids the file had, if its last record was written.
    count: int | None = None


class Sync:
    def __init__(self, db: Database, collection: str, inputs: Inputs) -> None:
        """Every path of `inputs` must be a folder."""
        self._db = db
        self._collection = collection
        self._inputs = inputs
        self._folders = tuple(path_id(each).rstrip(os.sep) + os.sep for each in inputs.paths)
        options = inputs.options
        #: A file that is read in another way counts as changed.
        self._reading = repr({name: each for name, each in vars(options).items() if each}).encode()
        self._stored: defaultdict[str, _StoredFile] = defaultdict(_StoredFile)
        #: The path of the file that each stored id came from.
        self._origins: dict[str, str] = {}
        with suppress(CollectionNotFoundError):
            for document in db.export(collection):
                self._note(document)
        #: The hash of each file that was found to be new or changed.
        self._changed: dict[str, str] = {}
        #: The files that are there, and whose documents must all stay.
        self._kept: set[str] = set()
        self._seen_ids: set[str] = set()
        self.unchanged = 0
        inputs.is_known = self._is_unchanged

    def changes(self, records: Located) -> Located:
        """Return those of the records that need writing."""
        for _, group in groupby(records, lambda placed: placed[0].reader):
            yield from self._changes_of_file(group)

    def remove_stale(self) -> int:
        """Call this once the changes are written. Return the number of documents removed."""
        kept = self._kept | set(map(path_id, self._inputs.passed_over))
        stale = [
            each
            for path, stored in self._stored.items()
            # A hidden file is not visited, but it may have been indexed by its own name.
            if path not in kept and (path in self._changed or not os.path.isfile(path))  # noqa: PTH113
            for each in stored.ids
            if each not in self._seen_ids
        ]
        return sum(
            self._db.delete(self._collection, stale[start : start + _IDS_PER_DELETE]).deleted
            for start in range(0, len(stale), _IDS_PER_DELETE)
        )

    def _note(self, document: dict[str, Any]) -> None:
        is_one_text = document.keys() == {"id", "text"}
        source = document.get("metadata", {}).get(_KEY)
        if is_one_text:
            source = {"path": document["id"]}
        if not isinstance(source, dict) or not str(source.get("path")).startswith(self._folders):
            return
        stored = self._stored[source["path"]]
        stored.ids.append(document["id"])
        self._origins[document["id"]] = source["path"]
        if is_one_text:
            stored.hashes.add(self._hash_of_text(document["text"]))
            stored.count = 1
        else:
            stored.hashes.add(str(source.get("hash")))
            stored.count = source.get("records", stored.count)

    def _is_unchanged(self, name: str) -> bool:
        path = path_id(name)
        try:
            with Path(name).open("rb") as file:
                digest = hashlib.file_digest(file, self._hasher).hexdigest()
        except PermissionError:
            return False  # The reader will say so.
        if not self._is_stored_whole(path, digest):
            self._changed[path] = digest
            return False
        self._kept.add(path)
        self.unchanged += 1
        return True

    def _is_stored_whole(self, path: str, digest: str) -> bool:
        stored = self._stored.get(path)
        return stored is not None and stored.hashes == {digest} and stored.count == len(stored.ids)

    def _changes_of_file(self, records: Iterator[tuple[Place, Record]]) -> Located:
        place, record = next(records)
        path = path_id(place.file)
        if place.reader.format == "text" and isinstance(record, Document):
            self._seen_ids.add(path)
            # Its bytes differ from the stored text's if it is compressed, or is not UTF-8.
            if self._is_stored_whole(path, self._hash_of_text(record.text or "")):
                self.unchanged += 1
            else:
                yield place, record
            return
        yield from self._marked(chain([(place, record)], records), path)

    def _marked(self, records: Located, path: str) -> Located:
        """Each record is held back until it is known whether it is the last."""
        source = {"path": path, "hash": self._changed[path]}
        ids: set[str] = set()
        held: list[tuple[Place, Document]] = []
        for place, record in records:
            yield from held
            held = []
            if isinstance(record, Document):
                ids.add(str(record.id))
                self._note_seen(str(record.id), path)
                record.metadata = (record.metadata or {}) | {_KEY: source}
                held = [(place, record)]
            else:
                self._kept.add(path)  # Its id is not known, so any old document may be its own.
                yield place, record
        for place, last in held:
            if path not in self._kept:
                last.metadata = (last.metadata or {}) | {_KEY: source | {"records": len(ids)}}
            yield place, last

    def _note_seen(self, document_id: str, path: str) -> None:
        self._seen_ids.add(document_id)
        origin = self._origins.get(document_id, path)
        if origin != path:
            # If that file comes later, it must be read again, since the last record of an id wins.
            self._stored[origin].count = None

    def _hasher(self) -> "hashlib.blake2b":
        return hashlib.blake2b(self._reading, digest_size=8)

    def _hash_of_text(self, text: str) -> str:
        hasher = self._hasher()
        hasher.update(text.encode())
        return hasher.hexdigest()
