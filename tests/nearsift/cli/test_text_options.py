import json
from pathlib import Path

import pytest

from nearsift.index.model.markup import looks_like_html


@pytest.fixture
def pages(local):
    texts = ["<p>Le café est fermé</p>", "<div>Le <b>cafe</b> est ferme</div>"]
    records = [json.dumps({"id": str(number), "text": text}) for number, text in enumerate(texts)]
    Path("pages.jsonl").write_text("\n".join(records))
    return "pages.jsonl"


def test_reindex_changes_only_the_settings_that_are_named(local, pages):
    def reindex(*arguments):
        made = local.json("reindex", *arguments)
        return made["shingle"]["size"], made["strip_html"], made["fold_accents"]

    local.run("index", "a", pages)
    assert reindex("a", "b", "--shingle", "word:2", "--strip-html") == (2, True, False)
    assert reindex("b", "c", "--fold-accents") == (2, True, True)
    assert reindex("c", "d", "--settings", '{"strip_html": false}') == (2, False, True)
    assert [hit["score"] for hit in local.json("search", "c", "le cafe est ferme")["hits"]] == [
        1,
        1,
    ]
    assert local.json("audit", "c")["true_matches"] == 2
    local.run("check")
    assert "word:2 strip_html fold_accents" in local.run("collections").stdout


def test_a_flag_may_not_contradict_the_settings(local):
    arguments = ("--strip-html", "--settings", '{"strip_html": false}')
    assert "--strip-html disagrees" in local.run("reindex", "a", "b", *arguments, code=2).stderr


def test_tune_measures_with_the_flags_and_recommends_them(local, pages):
    plain = local.json("tune", pages, "--threshold", 0.6)
    assert (plain["matched"], "fold_accents" in plain["settings"]) == (0, False)
    Path(pages).write_text(Path(pages).read_text().replace("ferme<", "ferme ici<"))
    folded = local.json("tune", pages, "--threshold", 0.6, "--strip-html", "--fold-accents")
    assert folded["matched"] == 2
    assert folded["settings"] == plain["settings"] | {"strip_html": True, "fold_accents": True}


@pytest.mark.parametrize(
    ("text", "is_html"),
    [
        ("\ufeff<!DOCTYPE html><style>" + "p {}" * 5000, True),
        ("<p>Green tea</p>", True),
        ("Tea<br>is <b>green</b> or <i>black</i>", True),
        ("Close a paragraph with </p>.", False),
        ("a < b and List<String> c > d", False),
        ("", False),
    ],
    ids=range(6),
)
def test_what_looks_like_html(text, is_html):
    assert looks_like_html(text) is is_html
