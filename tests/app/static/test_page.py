"""The web page, in real Chromium, against a real server."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import nearsift
from benchmarks.server import Server

BUS = "The night bus leaves from the north side of the station"
MARKUP = '<img src=x onerror="document.title=1"> <b>bold</b> text & more'


@pytest.fixture(scope="module")
def browser():
    if not (path := os.environ.get("NEARSIFT_TEST_BROWSER") or shutil.which("chromium")):
        pytest.skip("chromium is not installed, and NEARSIFT_TEST_BROWSER names no other")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """No script may fail or break the content policy, and nothing may come from another host."""
    page = browser.new_page()
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on(
        "request",
        lambda each: each.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(each.url),
    )
    yield page
    page.close()
    assert faults == []


def store(url, settings=None, **contents):
    with nearsift.Client(url) as db:
        db.create("c", **settings or {})
        db.add(
            "c",
            [
                {"id": name, "text" if isinstance(each, str) else "tokens": each}
                for name, each in contents.items()
            ],
        )


def search(page, text):
    page.get_by_label("Text to search for").fill(text)
    page.get_by_role("button", name="Search", exact=True).click()


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_from_nothing_to_a_hit_by_keyboard_alone(page, url):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(30):
            if target.evaluate("each => each === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab never reached {target}")

    page.on("filechooser", lambda _: None)  # Chromium is slow to start reporting these.
    page.goto(url)
    tab_to(page.get_by_role("button", name="Create a collection"))
    page.keyboard.press("Enter")
    page.keyboard.type("notes\n")
    tab_to(page.get_by_label("Drop files here"))
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files(
        {"name": "a.csv", "mimeType": "", "buffer": f"id,text\na,{BUS}.\nb,{BUS} now".encode()}
    )
    expect(page.get_by_text("Indexed 2 documents.")).to_be_visible()
    expect(page.get_by_role("progressbar")).to_have_js_property("value", 1)
    tab_to(page.get_by_role("link", name="Search"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("Text to search for"))
    page.keyboard.type(BUS)
    page.keyboard.press("Control+Enter")
    expect(page.locator(".score")).to_have_text(["1.000", "0.900"])
    tab_to(page.locator("summary").last)
    page.keyboard.press("Enter")
    expect(page.locator("mark")).to_have_text([BUS] * 4)


def test_a_dropped_file_that_is_refused_can_be_sent_again(page, url):
    store(url)
    page.goto(url)
    expect(page.get_by_text("0 documents")).to_be_visible()
    dropped = page.evaluate_handle(
        """text => {
            const dropped = new DataTransfer();
            dropped.items.add(new File([text], "a.txt"));
            return dropped;
        }""",
        "id\tbody\n1\thello",
    )
    page.dispatch_event("body", "drop", {"dataTransfer": dropped})
    expect(page.get_by_text("there is no field 'text'")).to_be_visible()
    page.get_by_label("Text fields").fill("body")
    press(page, "Try again")
    expect(page.locator("#count")).to_have_text("1 document")


@pytest.mark.parametrize(
    ("unit", "stored", "asked", "marks"),
    [
        (
            "word",
            "Ｄie GROSSE Stra\xadße, dann Cafe\u0301 links",
            "nimm die große Straße oder dann café links",
            [
                "die große Straße",
                "dann café links",
                "Ｄie GROSSE Stra\xadße",
                "dann Cafe\u0301 links",
            ],
        ),
        ("word", "我们今天去公园", "他今天去学校", ["今天去", "今天去"]),
        ("char", "Alexandria", "Sandra", ["andr", "andr"]),
        ("word", ["oak", "elm", 42], "42 fir oak", ["42", "oak", "oak", "42"]),
    ],
)
def test_shared_passages_are_marked_on_both_sides(page, url, unit, stored, asked, marks):
    store(url, {"shingle": {"unit": unit}}, a=stored)
    with page.expect_response("**/documents?limit=1"):
        page.goto(url)
    expect(page.get_by_label("Tokens", exact=True)).to_be_checked(checked=isinstance(stored, list))
    page.locator("#search").get_by_label("Exact").check()
    search(page, asked)
    expect(page.locator("mark")).to_have_count(len(marks))
    assert page.locator("mark").all_text_contents() == marks


def test_an_empty_answer_says_why_and_offers_exact_search(page, url):
    store(url, a=f"{BUS} " + " ".join(f"word{n}" for n in range(2000)))
    page.goto(url)
    search(page, BUS)
    expect(page.get_by_text("No document was alike enough")).to_be_visible()
    press(page, "Search exactly")
    expect(page.locator(".score")).to_have_text("0.004")
    expect(page.get_by_text("characters not shared")).to_be_visible()
    search(page, "night bus")
    expect(page.get_by_text("runs of 3 words, and yours has only 2")).to_be_visible()
    page.get_by_label("Metadata filter").fill('{"a": {"like": 1}}')
    search(page, BUS)
    expect(page.get_by_text("unknown operator 'like'")).to_be_visible()


def test_markup_stays_text_and_every_view_fits_a_phone(page, url):
    def fits():
        return page.evaluate("document.documentElement.scrollWidth") <= 360

    store(url, **{MARKUP: MARKUP, "a/?#" + "x" * 200: MARKUP})
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(url)
    expect(page.get_by_text("Most sets are short")).to_be_visible()
    search(page, MARKUP)
    expect(page.locator("#search .passage")).to_have_text([MARKUP] * 2)
    assert fits()
    page.get_by_role("link", name="Duplicates").click()
    press(page, "Find duplicates")
    expect(page.get_by_text("1 group with 1 duplicate")).to_be_visible()
    page.locator(".group > summary").click()
    expect(page.locator("#duplicates .passage")).to_have_text([MARKUP] * 2)
    assert fits()
    page.get_by_role("link", name="Recall").click()
    expect(page.get_by_role("img", name="Recall curve: 99% at 0.5")).to_be_visible()
    press(page, "Measure real recall")
    expect(page.get_by_text("Real recall is 100%")).to_be_visible()
    assert fits()
    page.get_by_role("link", name="Add files").click()
    expect(page.get_by_text("Drop files here")).to_be_visible()
    assert fits()
    assert (page.locator("main img, main b").count(), page.title()) == (0, "c · nearsift")


def test_it_asks_for_the_key_and_then_uses_it(page, tmp_path):
    with Server(tmp_path, "--example", NEARSIFT_API_KEY="s3cret") as server:
        page.goto(server.url)
        for key, complaint in (("wrong", "needs a key"), ("s3cret", "not this server's")):
            expect(page.get_by_role("dialog")).to_contain_text(complaint)
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
        expect(page.locator("#count")).to_have_text("10 documents")
        page.locator("[type=file]").set_input_files(
            {"name": "a.txt", "mimeType": "", "buffer": b"one line"}
        )
        expect(page.locator("#count")).to_have_text("11 documents")


def test_a_page_from_elsewhere_cannot_write(browser, url, tmp_path):
    (tmp_path / "page.html").touch()
    page = browser.new_page()
    page.goto((tmp_path / "page.html").as_uri())
    with page.expect_response("**/documents") as sent:
        page.evaluate(
            "to => navigator.sendBeacon(to, new Blob(['[]']))",
            f"{url}/collections/c/documents",
        )
    assert sent.value.status == 403
    page.close()


def test_the_api_browser_needs_no_other_host(page, url):
    page.goto(f"{url}/docs")
    page.get_by_text("/healthz").click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
