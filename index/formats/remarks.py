"""What a job says about how it read its files, so that the user can notice a wrong guess."""

from collections import Counter, defaultdict

from nearsift.index.model.markup import looks_like_html
from nearsift.index.model.wording import counted, listed

_MOST_NAMED = 5
#: Only the first records of a file are searched for HTML.
RECORDS_EXAMINED = 20


class Remarks:
    def __init__(self) -> None:
        #: Counts the files by their format, and by whether ids were made for them.
        self._kinds: Counter[tuple[str, bool]] = Counter()
        #: The files that each sentence is about, and those skipped for each reason.
        self._about: defaultdict[str, list[str]] = defaultdict(list)
        self._skipped: defaultdict[str, list[str]] = defaultdict(list)
        self.saw_html = False

    def count(self, kind: str, made_ids: bool) -> None:
        self._kinds[kind, made_ids] += 1

    def add(self, file: str, sentence: str) -> None:
        self._about[sentence].append(file)

    def skip(self, file: str, reason: str) -> None:
        self._skipped[reason].append(file)

    def examine(self, position: int, text: str | None) -> None:
        if position < RECORDS_EXAMINED and text and not self.saw_html:
            self.saw_html = looks_like_html(text)

    def sentences(self) -> list[str]:
        lines = []
        for (kind, made_ids), files in self._kinds.items():
            note = " There were no ids, so they were made." if made_ids else ""
            lines.append(f"Read {counted(files, 'file')} as {kind}.{note}")
        return lines + self.details()

    def details(self) -> list[str]:
        """Return all the sentences but those that name the formats."""
        lines = [f"{listed(files)}: {sentence}" for sentence, files in self._about.items()]
        for reason, files in self._skipped.items():
            lines += [f"Skipped {file}: {reason}." for file in files[:_MOST_NAMED]]
            if len(files) > _MOST_NAMED:
                lines.append(f"Skipped {len(files) - _MOST_NAMED:,} more: {reason}.")
        return lines
