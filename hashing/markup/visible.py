"""The text that a page shows."""

import re

from nearsift.hashing.markup.parsing import is_hidden, parse_in_parts, text_of

#: Elements that a browser sets apart from the text around them.
_SEPARATING = (
    "address article aside audio blockquote br button canvas caption center dd details dialog dir "
    "div dl dt embed fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 header hgroup hr "
    "iframe img input legend li listing main marquee math menu nav object ol optgroup option p "
    "plaintext pre rt search section select summary svg table td text textarea th tr ul video xmp"
)
#: Elements whose content a browser does not show. That of a <template> is not in the tree at all.
_UNSEEN = (
    "annotation audio canvas datalist desc iframe metadata noembed noframes noscript rp script "
    "style title video"
)
_MAYBE_HIDDEN = ":is([hidden], [style*=none i], [style*=hidden i], dialog)"

_BOUNDARY = re.compile(rb"<(?=/?(?:%s)[\s/>])" % _SEPARATING.replace(" ", "|").encode(), re.I)
_TAG_START = re.compile(rb"<(?=[a-zA-Z])")
# The parser would drop a NUL and shorten CR LF, `parsing` keeps the byte 1 for itself, and the
# parser does not count a vertical tab as a space. They all separate words, as a space does.
_TO_SPACES = bytes.maketrans(b"\0\x01\r\v", b"    ")


def visible_text(page: str) -> str:
    """Return the text without markup, with entities decoded and a space at each block boundary."""
    if "<" not in page and "&" not in page:
        return page
    source = _BOUNDARY.sub(b" <", _escape_unclosed(page.encode().translate(_TO_SPACES)))
    texts = []
    for tree in parse_in_parts(source):
        for element in reversed(tree.css(_MAYBE_HIDDEN)):
            if is_hidden(element):
                element.decompose(recursive=False)
        tree.strip_tags(_UNSEEN.split())
        texts.append(text_of(tree))
    return "".join(texts)


def _escape_unclosed(source: bytes) -> bytes:
    """Keep the end of a text like "if a<b then stop", which the parser would drop as a tag."""
    closed, bracket, rest = source.rpartition(b">")
    return closed + bracket + _TAG_START.sub(b"&lt;", rest)
