import json
from pathlib import Path

from tests.nearsift.cli.commands.test_index import write

STYLE = "<style>" + " ".join(f".rule{n} {{ color: red }}" for n in range(50)) + "</style>"


def test_each_record_of_a_table_is_a_query(shell):
    write("names.csv", "id,name\na,Alexandria\nb,Timbuktu\n")
    write("asked.csv", "name\nAlexandrian\nOslo\n")
    options = ["--text-field", "name", "--shingle", "char:3"]
    shell.run("index", "c", "names.csv", *options)
    for collection in ("c", "./names.csv"):
        done = shell.run("search", collection, "--queries", "asked.csv", *options)
        assert done.stdout == "1\n  0.8889  a  Alexandria\n2  (no hits)\n"
        assert "Searched for 2 records, of which 1 had no hits." in done.stderr
    done = shell.run("search", "c", "--queries", "names.csv", "--text-field", "name", "--json")
    assert [
        (each["query"], each["hits"]) for each in map(json.loads, done.stdout.splitlines())
    ] == [
        ("a", [{"id": "a", "score": 1}]),
        ("b", [{"id": "b", "score": 1}]),
    ]


def test_a_table_as_one_query_is_remarked_on(local):
    write("a.csv", "id,text\n1,a\n")
    write("a.md", "A note, in prose.\n")
    assert "--queries a.csv" in local.run("search", "./a.csv", "--file", "a.csv").stderr
    assert "--queries -" in local.run("search", "./a.csv", "-", stdin="id,text\n1,a\n").stderr
    assert "--queries" not in local.run("search", "./a.csv", "--file", "a.md").stderr


def test_markup_is_remarked_on_or_stripped(local):
    write("pages/a.html", f"<html>{STYLE}<p>Soak the beans overnight</p>")
    write("pages/b.html", f"<html>{STYLE}<p>Lift the rear wheel</p>")
    command = ["search", "./pages", "--file", "pages/a.html"]
    assert "add --strip-html" in local.run(*command).stderr
    assert local.json(*command, "--strip-html")["hits"] == [
        {"id": str(Path("pages/a.html").absolute()), "score": 1}
    ]
    assert "new collection with --strip-html" in local.run("index", "raw", "pages").stderr
    assert "HTML" not in local.run("index", "c", "pages", "--strip-html").stderr
    assert "HTML" not in local.run("index", "c", "pages").stderr


def test_text_flags_must_agree_with_a_collection(local):
    write("a.txt", "Ada\n")
    local.run("index", "c", "a.txt", "--shingle", "char:2", "--settings", '{"threshold": 0.9}')
    local.run("index", "c", "a.txt", "--shingle", "char:2")
    assert "--shingle" in local.run("index", "c", "a.txt", "--shingle", "char:3", code=1).stderr
    assert "--fold-accents" in local.run("search", "c", "Ada", "--fold-accents", code=1).stderr
