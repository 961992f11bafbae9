"""Guessing whether a text is HTML, in order to suggest `strip_html`."""

import re

_EXAMINED = 4096
_PAGE_START = re.compile(
    r"\ufeff?\s*(?:<\?xml[^<>]*>\s*)?<(?:!doctype\s+html|html|head|body)[\s>]", re.I
)
_END_TAG = re.compile(
    r"</(?:a|article|b|div|em|h[1-6]|i|li|p|script|span|strong|style|td|title)>|<br ?/?>", re.I
)


def looks_like_html(text: str) -> bool:
    """Does the text open as a page does, or close some common elements near its start?

    One element is enough if the text starts with a tag. Prose may well mention one.
    """
    start = text[:_EXAMINED]
    if "<" not in start:
        return False
    if _PAGE_START.match(start):
        return True
    needed = 1 if start.lstrip().startswith("<") else 3
    return len(_END_TAG.findall(start)) >= needed
