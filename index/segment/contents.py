"""Turning texts and token lists, in any mix, into sets."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from nearsift.hashing.encoded import EncodedTexts
from nearsift.hashing.folding import Folding
from nearsift.hashing.markup.samples import parser_is_as_expected
from nearsift.hashing.markup.visible import visible_text
from nearsift.hashing.ragged import Ragged, concatenate
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.tokens import token_sets
from nearsift.index.model.documents import Token
from nearsift.index.model.errors import NotSupportedError
from nearsift.index.model.settings import Analyzer

#: A text, a list of tokens, or the uint64 elements of a stored set.
Content = str | list[Token] | np.ndarray

# No record is this long, so this limit cuts no set short.
_UNCUT = 2**31 - 1


def sets_of(contents: Sequence[Content], analyzer: Analyzer, most: int = _UNCUT) -> Ragged:
    """Return the sets in order. The set of a text may be cut short at `most` elements."""
    if isinstance(contents, EncodedTexts) and not analyzer.strip_html:
        return contents.shingle_sets(analyzer.unit, analyzer.size, most, folding_of(analyzer))
    kinds = list(map(type, contents))
    if len(set(kinds)) > 1:
        # Convert each kind by itself, and then restore the order.
        groups = [[row for row, kind in enumerate(kinds) if kind is each] for each in set(kinds)]
        parts = [sets_of([contents[row] for row in rows], analyzer, most) for rows in groups]
        return concatenate(parts).take(np.argsort(np.concatenate(groups)))
    if not contents or isinstance(contents[0], list):
        return token_sets(cast(Sequence[list[Token]], contents))
    if isinstance(contents[0], str):
        texts = cast(Sequence[str], contents)
        if analyzer.strip_html:
            _check_parser()
            texts = list(map(visible_text, texts))
        return shingle_sets(texts, analyzer.unit, analyzer.size, most, folding_of(analyzer))
    return Ragged.of(cast(Sequence[np.ndarray], contents))


def folding_of(analyzer: Analyzer) -> Folding:
    return Folding(analyzer.fold_accents, analyzer.keep_symbols)


def _check_parser() -> None:
    if not parser_is_as_expected():
        raise NotSupportedError(
            "the installed selectolax reads HTML differently from the one that strip_html was "
            "made for, so queries would miss stored pages: reinstall nearsift with its dependencies"
        )
