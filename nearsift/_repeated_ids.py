"""Counting the ids that are in several files, since the later record replaces the earlier."""

from array import array

from nearsift.index.formats.inputs import Located
from nearsift.index.model.documents import Document


class IdsByFile:
    """Remembers a hash of each id, to find how many are in several files."""

    def __init__(self) -> None:
        self._files: list[array[int]] = []

    def watch(self, records: Located) -> Located:
        reader = None
        for placed in records:
            place, record = placed
            if place.reader is not reader:
                reader = place.reader
                self._files.append(array("q"))
            if isinstance(record, Document):
                self._files[-1].append(hash(str(record.id)))
            yield placed

    def repeats(self) -> int:
        if len(self._files) < 2:
            return 0
        import numpy as np

        distinct = np.concatenate([np.unique(each) for each in self._files])
        return len(distinct) - len(np.unique(distinct))
