import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.markup import parsing, samples
from nearsift.hashing.markup.origins import LocatedText
from nearsift.hashing.markup.visible import visible_text

PAGES = {
    "<p>one</p><p>two</p>three<br>four<td>five": "one two three four five",
    "un<b>believ</b><SPAN>ab</SPAN><my-tag>le</my-tag>": "unbelievable",
    "<head><title>no</title><style>p {}</style></head><script>a<b</script>yes": "yes",
    "a<!-- <p>no</p> -->b<template><p>no</p></template>c": "abc",
    "<div hidden><div>no</div>no</div><p style='color: red; display:none'>no</p>yes": "yes",
    "<i style='visibility: hidden'><b hidden>no</b></i><dialog>no</dialog><dialog open>yes": "yes",
    "<p style='border: none; overflow: hidden' aria-hidden=true>yes": "yes",
    "<body hidden><p>until a script runs": "until a script runs",
    "caf&eacute;&nbsp;&#x26; &lt;b&gt;bold&lt;/b&gt;": "café & <b>bold</b>",
    "if a < b && c > d": "if a < b && c > d",
    "if a<b then R&D stops": "if a<b then R&D stops",
    '<meta charset="windows-1251"><p>Привет\0мир': "Привет мир",
    "<frameset></frameset>": "",
}
#: Well-formed pages, with a "<" wherever the end of a part could fall.
ELEMENTS = st.recursive(
    st.sampled_from(
        [
            "oak",
            " elm\r\n",
            "&eacute;",
            "<br>",
            "1 < 2",
            "<!-- <p>no<p> -->",
            "<script>no<b>no</b></script>",
            "<textarea><b>as<u>typed</textarea>",
            "<img alt=\"<b>'no'<b>\" title='<b>\"no\"<b>' a=<<>",
        ]
    ),
    lambda inner: st.builds(
        lambda outer, children: outer.format("".join(children)),
        st.sampled_from(
            [
                "<div>{}</div>",
                "<b>{}</b>",
                "<div hidden>{}</div>",
                "<span style='display:none'>{}</span>",
                "<template>{}</template>",
                "<dialog open>{}</dialog>",
                "<table><tr><td>{}</td><td>fir</td></tr></table>",
            ]
        ),
        st.lists(inner, max_size=4),
    ),
)


def words(page):
    return visible_text(page).split()


@pytest.mark.parametrize(("page", "text"), (PAGES | samples.SAMPLES).items(), ids=lambda x: x[:20])
def test_visible_text(page, text):
    assert words(page) == text.split()
    assert LocatedText(page).text.split() == text.split()


@given(ELEMENTS, st.integers(1, 5))
def test_where_the_parts_end_changes_nothing(page, tags):
    whole = words(page)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parsing, "TAGS_PER_PART", tags)
        assert words(page) == whole


@pytest.mark.parametrize(
    "hostile",
    [
        "<div>" * 20_000,
        "<table><td>" * 5000,
        "<p>" + "".join(f"<b a={n}>" for n in range(3000)) + "<p> " * 3000,
        "".join(f"<body a{n}>" for n in range(3000)),
        "<a " + " ".join(f"a{n}" for n in range(20_000)) + ">",
        "<!-- <a" + " a" * 127 + ' b="--><q ' + " ".join(f"a{n}" for n in range(9000)) + '">',
    ],
    ids=["nesting", "tables", "formatting", "bodies", "attributes", "attributes after a comment"],
)
def test_hostile_pages_make_small_trees(hostile):
    for tree in parsing.parse_in_parts(hostile.encode()):
        elements = tree.css("*")
        assert len(elements) < 3 * parsing.TAGS_PER_PART
        assert max(len(each.attributes) for each in elements) <= 128
    assert words(hostile + " end")[-1] == "end"


def test_an_element_hides_its_content_at_any_depth():
    assert words("a<section hidden>" + "<div>no" * 5000 + "</section>b") == ["a", "b"]


@given(ELEMENTS.filter(lambda page: "textarea" not in page))
def test_each_letter_is_traced_to_the_page(page):
    located = LocatedText(page)
    assert located.text.split() == words(page)
    for position, letter in enumerate(located.text):
        if letter.isalnum():
            start, end = located.in_page(position, position + 1)
            assert page[start:end] == ("&eacute;" if letter == "é" else letter)


@given(
    st.lists(st.sampled_from([*"<>&;/!-'\"= a\x01\x02\x03é", "&#2;1,1&#3;", "<svg>", "<table>"]))
)
def test_any_page_has_offsets_within_it(pieces):
    page = "".join(pieces)
    located = LocatedText(page)
    for position in range(len(located.text)):
        start, end = located.in_page(position, position + 1)
        assert 0 <= start <= end <= len(page)
