"""Clients that write and search all the while, and a record of what their searches may find."""

import itertools
import random
import threading
from collections import Counter

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageError
from nearsift.index.model.queries import Query

#: The version of a document that is deleted, or not yet written.
ABSENT = None

_BATCH = 4
_SECONDS_BETWEEN_REQUESTS = 0.02


def shared_tokens(name):
    """Return the 19 tokens that every version of a document has, and no other document has."""
    return [f"{name}.{at}" for at in range(19)]


def document(name, version):
    return Document(name, tokens=[*shared_tokens(name), f"{name}.v{version}"])


class History:
    """The versions that each document has been given. Only one client writes any one document.

    A search must find the last version that was acknowledged before it began, or a later one.
    A later one may be from a write that failed, since that may still have been applied.
    """

    def __init__(self):
        self._lock = threading.Lock()
        self._versions = {}
        #: For each document, the index in `_versions` of its last acknowledged version.
        self._acknowledged = {}
        #: The names of the documents, in the order in which their writes were acknowledged.
        self.written = []

    def names(self):
        with self._lock:
            return list(self._versions)

    def write(self, store, names, version):
        with self._lock:
            for name in names:
                self._versions.setdefault(name, [ABSENT]).append(version)
        if version is ABSENT:
            store.delete("c", names)
        else:
            store.upsert("c", [document(name, version) for name in names])
        with self._lock:
            for name in names:
                self._acknowledged[name] = len(self._versions[name]) - 1
            self.written += names

    def wrong_answers(self, store, names, exact=False):
        """Search for each document. Return the hits of those whose answer is not allowed."""
        with self._lock:
            oldest = [self._acknowledged.get(name, 0) for name in names]
        queries = [
            Query(tokens=shared_tokens(name), include=["tokens"], exact=exact) for name in names
        ]
        results = store.search("c", queries)
        wrong = {}
        for name, start, result in zip(names, oldest, results, strict=True):
            with self._lock:
                allowed = [_hits_for(name, version) for version in self._versions[name][start:]]
            found = [(hit.id, hit.score, hit.tokens) for hit in result.hits]
            if found not in allowed:
                wrong[name] = found
        return wrong


def _hits_for(name, version):
    return [] if version is ABSENT else [(name, 19 / 20, document(name, version).tokens)]


class Client:
    """A store on one host. Run `keep_writing` and `keep_searching` in a thread each."""

    def __init__(self, name, host, store, history):
        self.name = name
        self.host = host
        self.store = store
        self._history = history
        #: How many requests had each outcome: "written", "searched", "write refused", and so on.
        self.outcomes = Counter()
        self.wrong_answers = {}

    def keep_writing(self, done):
        """Mostly add documents, so that later writes do not hide a lost one."""
        draw = random.Random(self.name)
        own = []
        versions = itertools.count()

        def write():
            version = next(versions)
            action = draw.choice(["add", "add", "replace", "delete"]) if own else "add"
            if action == "add":
                names = [f"{self.name}-{version}-{at}" for at in range(_BATCH)]
                own.extend(names)
            else:
                names = draw.sample(own, _BATCH)
            self._history.write(self.store, names, ABSENT if action == "delete" else version)

        self._repeat(write, done, "written", "write refused")

    def keep_searching(self, done):
        """Search for what any client has written lately, and for some older documents."""
        draw = random.Random(self.name)

        def search():
            written = self._history.written
            names = written[-5 * _BATCH :] + draw.choices(written, k=5 * _BATCH)
            self.wrong_answers |= self._history.wrong_answers(self.store, names)

        self._repeat(search, done, "searched", "search refused")

    def _repeat(self, request, done, success, refusal):
        with self.host.entered():
            while not done.wait(_SECONDS_BETWEEN_REQUESTS):
                try:
                    request()
                except StorageError:
                    self.outcomes[refusal] += 1
                else:
                    self.outcomes[success] += 1
