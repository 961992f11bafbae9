"""Parsing a page in time and memory proportional to its length.

The HTML standard's algorithm is quadratic in the depth of nesting, in the number of unclosed
formatting elements, and in the number of an element's attributes. So a long page is parsed in
parts, and some tags are rewritten first. None of this changes the text of an ordinary page.
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from selectolax.lexbor import LexborHTMLParser, LexborNode

TAGS_PER_PART = 1024
_MOST_REOPENED = 128
_MOST_ATTRIBUTES = 128
_LONGEST_NAME = 64
# A part of fewer bytes cannot hold enough attributes to be slow.
_SHORT_PART = 4096

# The parser copies each unclosed formatting element into every later paragraph. It does not do so
# with an element of an unknown name.
_FORMATTING = rb"(?=(?:a|b|big|code|em|font|i|nobr|s|small|strike|strong|tt|u)[\s/>])"
# The parser gathers the attributes of all such tags on one element, and needs neither tag.
_ROOTS = rb"(?=(?:html|body)[\s/>])"
_RENAMINGS = (
    (re.compile(b"<" + _FORMATTING, re.I), b"<x\x01"),
    (re.compile(b"</" + _FORMATTING, re.I), b"</x\x01"),
    (re.compile(b"<" + _ROOTS, re.I), b"<meta \x01"),
)
_ATTRIBUTE = rb"""[\s/]*+[^\s/>][^\s/>=]*+(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'|[^\s>]*+))?+"""
_CROWDED_TAG = re.compile(rb"</?[a-zA-Z][^\s/>]*+(?:%s){%d}+" % (_ATTRIBUTE, _MOST_ATTRIBUTES))

# Put at the end of a part, this shows the parser's state there. Between tags it becomes a comment.
_PROBE_TEXT = "\x01?"
_PROBE = f"<!{_PROBE_TEXT}>".encode()
_AFTER_PROBE = re.compile(r"(?:-->|>|&gt;)((?:</[^>]*>)*+)")
#: For each state in which a part may end: what leaves that state, and what enters it again.
_STATES = (
    (b"", b""),
    (b" >", b"<wbr "),
    (b'">', b'<wbr a="'),
    (b"'>", b"<wbr a='"),
    (b"-->", b"<!--"),
)
# What this module adds to a page. It shows where tags count as text, as in a <textarea>.
_ADDED = (_PROBE.decode(), "x\x01", "meta \x01")
_HIDING_STYLE = re.compile(
    r"(?:^|;)\s*+(?:display\s*+:\s*+none|visibility\s*+:\s*+hidden)\b", re.I | re.A
)


def parse_in_parts(page: bytes) -> Iterator["LexborHTMLParser"]:
    """Yield a tree for each part of a UTF-8 page, which may not hold the byte 1.

    Each part starts by reopening the elements that the part before it left open.
    """
    for pattern, replacement in _RENAMINGS:
        page = pattern.sub(replacement, page)
    whole_part = re.compile(rb"(?:[^<]*+<){%d}+[^<]*+(?=<)" % TAGS_PER_PART)
    start = 0
    opening = b""
    while part := whole_part.match(page, start):
        tree, opening = _parse_unfinished(_limit_attributes(opening + part[0]))
        yield tree
        start = part.end()
    yield _parse(_limit_attributes(opening + page[start:]))


def text_of(tree: "LexborHTMLParser") -> str:
    """Return all the text in the body of a part."""
    body = tree.body
    text = "" if body is None else body.text()
    if "\x01" in text:
        for added in _ADDED:
            text = text.replace(added, "")
    return text


def is_hidden(element: "LexborNode") -> bool:
    """Do the element's own attributes hide it?"""
    attributes = element.attributes
    if "hidden" in attributes or _HIDING_STYLE.search(attributes.get("style") or ""):
        return True
    return element.tag == "dialog" and "open" not in attributes


def _parse(part: bytes) -> "LexborHTMLParser":
    from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser

    return LexborHTMLParser(part, options=LexborDocumentOptions.WO_EVENTS, scripting=True)


def _limit_attributes(part: bytes) -> bytes:
    """End each tag after _MOST_ATTRIBUTES attributes."""
    if len(part) < _SHORT_PART:
        return part
    ends = set()
    position = 0
    # Matches may overlap, because what looks like a tag may be in a comment and hide a real one.
    while tag := _CROWDED_TAG.search(part, position):
        ends.add(tag.end())
        position = tag.start() + 1
    cuts = sorted(ends)
    return b" >".join(part[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))


def _parse_unfinished(part: bytes) -> tuple["LexborHTMLParser", bytes]:
    """Return the part's tree, and the markup that brings a new parser to the state at its end."""
    for leaving, entering in _STATES:
        tree = _parse(part + leaving + _PROBE)
        _, _, ending = (tree.html or "").rpartition(_PROBE_TEXT)
        # Once the tree is written out, only the end tags of the open elements follow the probe.
        if found := _AFTER_PROBE.fullmatch(ending):
            names = re.findall("</([^>]*)>", found[1])
            return tree, _reopen(tree, names[::-1]) + entering
    return _parse(part), b""


def _reopen(tree: "LexborHTMLParser", names: list[str]) -> bytes:
    """Return start tags for the open elements, whose names are given from the outermost on."""
    tags = []
    element = tree.root
    is_in_hidden = False
    for depth, name in enumerate(names):
        # The tree leaves out the content of a <template>, so it may end before the names do.
        hides = element is not None and not is_in_hidden and is_hidden(element)
        is_in_hidden |= hides
        if hides:
            tags.append(f"<{name[:_LONGEST_NAME]} hidden>")
        elif depth >= len(names) - _MOST_REOPENED:
            # `open` keeps a <dialog> visible, and means nothing for the text of other elements.
            tags.append(f"<{name[:_LONGEST_NAME]} open>")
        element = None if element is None else element.last_child
    return "".join(tags).encode()
