"""Formats without fields: one document on each line, or a whole file as one text."""

import math
import unicodedata
from collections.abc import Callable, Iterator

from nearsift.index.formats.fields import NO_ID
from nearsift.index.formats.problems import not_utf8
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, Record, Token
from nearsift.index.model.errors import InvalidDocumentError, quote


def as_text(line: str) -> Document:
    return Document(NO_ID, line.strip())


def as_tokens(line: str) -> Document:
    return Document(NO_ID, tokens=list(line.split()))


def as_libsvm(line: str) -> Document | None:
    """`label index:value ... # comment`. The indices whose value is not 0 are the set."""
    words = line.partition("#")[0].split()
    if not words:
        return None
    label = None if ":" in words[0] else words.pop(0)
    metadata = {} if label is None else {"label": label}
    indices: list[Token] = []
    for word in words:
        index, _, value = word.partition(":")
        if index == "qid":
            metadata["qid"] = value
            continue
        try:
            number = float(value)
            if not index.isdecimal() or math.isnan(number):
                raise ValueError
            if number:
                indices.append(int(index))
        except ValueError:
            raise InvalidDocumentError(f"{quote(word)} is not index:value") from None
    if label is not None and not words and not label.lstrip("+-")[:1].isdecimal():
        raise InvalidDocumentError(f"{quote(label)} is neither a label nor index:value")
    return Document(NO_ID, tokens=indices, metadata=metadata or None)


def read(parse: Callable[[str], Document | None], source: Source) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate(source.text_lines(), 1):
        try:
            if source.last_bad_line == number:
                raise InvalidDocumentError(not_utf8(source.options))
            if line.strip() and (document := parse(line)):
                yield number, document
        except InvalidDocumentError as error:
            yield number, error


def read_whole(source: Source) -> Iterator[tuple[int, Record]]:
    data = bytearray()
    for chunk in source.chunks():
        data += chunk
        source.check_record(len(data), 1)
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        yield 1 + data.count(b"\n", 0, error.start), InvalidDocumentError(not_utf8(source.options))
    else:
        yield 1, Document(NO_ID, unicodedata.normalize("NFC", text))
