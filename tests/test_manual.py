"""The examples of the README and the docs, run as a reader would: in order, in an empty folder."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import pytest

from nearsift.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: A block of code, and the block that shows its output, if one follows at once.
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```(text|json)\n(.*?)^```)?", re.M | re.S)
SETTING_UP = ("make ", "pip ", "docker ")
CLI_PAGE = ROOT / "docs" / "cli.md"
#: Sections whose options count for each command that links to them.
SHARED_OPTIONS = {
    "#options-for-choosing-the-data",
    "#options-for-reading-files",
    "#options-for-comparing-text",
    "operations.md#options",
    "operations.md#limits",
}
CONTEXT = click.Context(main)


def examples(page):
    return [
        each for each in EXAMPLE.findall(page.read_text()) if not each[1].startswith(SETTING_UP)
    ]


def replies(text):
    """JSON values that follow each other, without timings or needless digits."""
    decoder = json.JSONDecoder(parse_float=lambda digits: round(float(digits), 4))
    found = []
    while text := text.strip():
        value, end = decoder.raw_decode(text)
        found.append({key: value[key] for key in value if key != "took_ms"})
        text = text[end:]
    return found


def links(text):
    """Return the links within the manual."""
    return re.findall(r"\]\((?!https://)([^)\s]+)\)", text)


def sections(page):
    """The text under each heading, up to the next heading, by the heading's anchor."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    _, *parts = re.split(r"^#+ (.*)", prose, flags=re.M)
    anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def follow(link, page):
    name, _, anchor = link.partition("#")
    return (page.parent / name if name else page), anchor


def listed_options(text):
    """The options in the first column of the text's tables."""
    cells = re.findall(r"^\|([^|\n]*)\|", text, re.M)
    return set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(cells)))


@contextmanager
def serving(code, folder, environment):
    """Run a page's own `nearsift serve ... &`, but on a free port, and give its URL."""
    with subprocess.Popen(
        ["bash", "-c", "exec " + code.strip().removesuffix("&")],
        cwd=folder,
        env=environment | {"NEARSIFT_PORT": "0"},
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            announcement = next((line for line in server.stdout if " is serving " in line), None)
            assert announcement, code
            yield announcement.split()[-1]
        finally:
            server.terminate()


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_work_and_print_what_is_shown(page, url, tmp_path, cleanup):
    environment = {key: value for key, value in os.environ.items() if "NEARSIFT_" not in key}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment["COLUMNS"] = "100"
    # A failed request must fail the test, though the manual's curl lines are kept short.
    shell = ["bash", "-eo", "pipefail", "-c"]
    preludes = {
        "sh": 'curl() { command curl -sS --fail-with-body "$@"; }\n',
        "python": "import nearsift\n",
    }
    for language, code, form, shown in examples(page):
        if code.startswith("nearsift serve"):
            url = cleanup.enter_context(serving(code, tmp_path, environment))
            continue
        script = preludes[language] + code.replace("localhost:8000", url.removeprefix("http://"))
        command = [*shell, script] if language == "sh" else [sys.executable, "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stdout + done.stderr
        if form == "json":
            assert replies(done.stdout) == replies(shown)
        elif form == "text":
            assert done.stdout == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in links(page.read_text()):
        target, anchor = follow(link, page)
        assert target.is_file()
        if anchor:
            assert anchor in sections(target)


@pytest.mark.parametrize("name", main.list_commands(CONTEXT))
def test_a_commands_section_lists_exactly_its_options(name):
    section = sections(CLI_PAGE)[f"nearsift-{name}"]
    listed = listed_options(section)
    for link in SHARED_OPTIONS.intersection(links(section)):
        page, anchor = follow(link, CLI_PAGE)
        listed |= listed_options(sections(page)[anchor])
    options = {
        spelling
        for parameter in main.get_command(CONTEXT, name).params
        if isinstance(parameter, click.Option)
        for spelling in parameter.opts + parameter.secondary_opts
    }
    assert listed == options


def test_every_command_has_a_section_and_no_other_does():
    documented = {each for each in sections(CLI_PAGE) if each.startswith("nearsift-")}
    assert documented == {f"nearsift-{name}" for name in main.list_commands(CONTEXT)}
