from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.spans import shingle_spans

HARD = "aZ7 ,\n\0éE\u0301\u0327ßİﬁ½ﷺ\u00ad\u200d\ufe0f東京かがｶﾞ\u1112\u1161\u11abकिน้ำ😀\U0001e4d0"


@given(
    st.text(HARD, max_size=25) | st.text(max_size=25),
    st.sampled_from(["word", "char"]),
    st.integers(1, 4),
)
def test_the_elements_are_those_that_are_stored(text, unit, size):
    spans = shingle_spans(text, unit, size)
    stored = shingle_sets([text], unit, size, most=10**6).values
    assert list(dict.fromkeys(spans.elements.tolist())) == stored.tolist()
    assert ((spans.starts >= 0) & (spans.starts < spans.ends) & (spans.ends <= len(text))).all()


def test_offsets_count_the_characters_as_they_were_written():
    text = "«Große  CAFE\u0301», 😀 東京 sof\u00adt!"
    spans = shingle_spans(text, "word", 2)
    assert [text[start:end] for start, end in zip(spans.starts, spans.ends, strict=True)] == [
        "Große  CAFE\u0301",
        "CAFE\u0301», 😀 東",
        "東京",
        "京 sof\u00adt",
    ]
