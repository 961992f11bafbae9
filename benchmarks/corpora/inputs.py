"""The generated inputs. Each is made when it is first needed, and kept in a folder."""

import functools
import random
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

import msgspec

from benchmarks import corpus, web_pages
from benchmarks.web_pages import Duplicate, WebPages

#: One item of an exam in so many is a passage of the corpus.
PLANTED_EVERY = 100

_ITEM_WORDS = slice(10, 40)
_COPY_CHARACTERS = 1000
#: Two templated pages score about 240 / (240 + 2 * 50) = 0.7.
_TEMPLATE_WORDS = 240
_OWN_WORDS = 50


class Inputs:
    def __init__(self, texts: Path, folder: Path) -> None:
        self._texts = texts
        self._folder = folder

    @functools.cached_property
    def generator(self) -> WebPages:
        return WebPages(corpus.read(self._texts).values())

    def pages(self, count: int) -> Path:
        return self._made(f"pages-{count}", lambda path: web_pages.write(self._texts, path, count))

    def edits(self, pages: int) -> list[Duplicate]:
        def write(path: Path) -> None:
            path.write_bytes(msgspec.json.encode(list(self.generator.duplicates(range(pages)))))

        path = self._made(f"edits-{pages}.json", write)
        return msgspec.json.decode(path.read_bytes(), type=list[Duplicate])

    def exam(self, items: int, pages: int) -> Path:
        """Each item is 30 words of a page. Apart from the planted ones, the corpus lacks it."""
        planted = self.planted(items, pages)
        beyond = (page for page in range(pages, 2**62) if self.generator.original(page) is None)
        sources = [*planted, *islice(beyond, items - len(planted))]
        passages = (" ".join(self.generator.text(page).split()[_ITEM_WORDS]) for page in sources)
        return self._texts_file(f"exam-{items}-{pages}.jsonl", passages)

    def planted(self, items: int, pages: int) -> list[int]:
        """Return the pages that the exam quotes."""
        return random.Random(1).sample(range(pages), max(1, items // PLANTED_EVERY))

    def copies(self, count: int) -> Path:
        page = " ".join(map(self.generator.text, range(3)))[:_COPY_CHARACTERS]
        return self._texts_file(f"copies-{count}.jsonl", (page for _ in range(count)))

    def templated(self, count: int) -> Path:
        """These share most of their words, but no two reach 0.8."""
        words = " ".join(map(self.generator.text, range(200))).lower().split()
        vocabulary = sorted({word for word in words if word.isascii() and word.isalpha()})
        draw = random.Random(1)
        template = draw.choices(vocabulary, k=_TEMPLATE_WORDS)
        pages = (" ".join(template + draw.choices(vocabulary, k=_OWN_WORDS)) for _ in range(count))
        return self._texts_file(f"templated-{count}.jsonl", pages)

    def _texts_file(self, name: str, texts: Iterable[str]) -> Path:
        def write(path: Path) -> None:
            documents = ((str(number), text) for number, text in enumerate(texts))
            with path.open("wb") as file:
                while block := list(islice(documents, 1000)):
                    file.write(corpus.to_ndjson(block))

        return self._made(name, write)

    def _made(self, name: str, write: Callable[[Path], None]) -> Path:
        """An input gets its name only when it is whole."""
        path = self._folder / name
        if not path.exists():
            draft = self._folder / f"{name}.draft"
            write(draft)
            draft.rename(path)
        return path
