"""Pages with known visible texts, which tell whether the installed parser is the expected one.

Stored sets depend on the parser. If an upgrade changed how it reads pages, queries would no longer
match what was stored. Each sample covers one part of the HTML standard's parsing rules.
"""

import functools

from nearsift.hashing.markup.parsing import TAGS_PER_PART
from nearsift.hashing.markup.visible import visible_text

SAMPLES = {
    "<!doctype html><title>no</title><p>a<b>b</b><br>c<li>d": "ab c d",
    "&eacute;&#233;&#xE9; &notit; &amp &nosuch;": "ééé ¬it; & &nosuch;",
    "&#150;&NotEqualTilde;&#xD800;": "\u2013\u2242\u0338\ufffd",
    "a<!-- <p>no --!>b<!-->c<?no?>d<![CDATA[no]]>e</ no>f < g": "abcdef < g",
    "a<script><!--<script></script>no--></script>b<style></p>no</style>c": "abc",
    "a<template><td>no</template>b<noscript><p>no</noscript>c": "abc",
    "<p title='>no' HIDDEN>no<p style='Display: None'>no<p lang=\">\">a": "a",
    "<table>a<tr hidden><td>no<tr><td>b</td>c</table>": "a c b",
    "<select><option>a<div hidden>no</div><option>b</select>": "a b",
    "<svg><desc>no</desc><style/><text><![CDATA[a]]></text></svg>": "a",
    "<textarea><i>a&lt;</textarea><xmp>&lt;</xmp>": "<i>a< &lt;",
    "<div hidden>" + "<wbr>" * TAGS_PER_PART + "no</div>a": "a",
}


@functools.cache
def parser_is_as_expected() -> bool:
    return all(visible_text(page).split() == text.split() for page, text in SAMPLES.items())
