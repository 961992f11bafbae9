"""Where a page's visible text stands in the page.

The parser keeps no positions. So each run of text gets a label with its position before the page
is parsed, and the labels are read back from the visible text.
"""

import re
from bisect import bisect_right

from nearsift.hashing.markup.visible import visible_text

# A run of text starts the page, or follows a tag or an entity. An entity is a run by itself. Blank
# runs get no label, because text would change how the tags around them are parsed.
_RUN = re.compile(r"(?P<entity>&#?\w++;?)|(?:^|>)\s*+(?!<[a-zA-Z/!?]|&#?\w|$)", re.A)
_LABEL = re.compile("\x02([0-9]{1,12}),([0-9]{1,12})\x03")


class LocatedText:
    """A page's visible text, whose stretches can be traced back to the page."""

    def __init__(self, page: str) -> None:
        self._page_length = len(page)
        #: For each run: its start in the visible text, its start in the page, and the length in
        #: the page of the entity that it was decoded from, or 0.
        self._runs = [(0, 0, 0)]
        labelled = _RUN.sub(_add_labels, page.replace("\x02", " "))
        first, *rest = _LABEL.split(visible_text(labelled))
        texts = [first]
        length = len(first)
        for start, entity_length, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            is_as_written = page.startswith(text, int(start)) and len(text) == int(entity_length)
            self._runs.append((length, int(start), 0 if is_as_written else int(entity_length)))
            texts.append(text)
            length += len(text)
        self.text = "".join(texts)

    def in_page(self, start: int, end: int) -> tuple[int, int]:
        """Return the stretch of the page that shows text[start:end], which may not be empty."""
        # The parser moves text that strays into a table, so the two may be in either order.
        offsets = [*self._origin(start), *self._origin(end - 1)]
        return min(*offsets, self._page_length), min(max(offsets), self._page_length)

    def _origin(self, position: int) -> tuple[int, int]:
        """Return where the character at `position` starts and ends in the page."""
        run = bisect_right(self._runs, position, key=lambda each: each[0]) - 1
        text_start, page_start, entity_length = self._runs[run]
        if entity_length:
            return page_start, page_start + entity_length
        origin = page_start + position - text_start
        return origin, origin + 1


def _add_labels(run: re.Match[str]) -> str:
    before = f"\x02{run.start()},{len(run[0])}\x03" if run["entity"] else ""
    return f"{before}{run[0]}\x02{run.end()},0\x03"
