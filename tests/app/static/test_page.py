"""The web page, in real Chromium, against a real server."""

import re

import pytest
from playwright.sync_api import expect

import nearsift
from benchmarks.server import Server
from tests.app.static.steps import BUS, MARKUP, choose, fits_a_phone, press, store

LONG = f"{BUS} " + " ".join(f"word{n}" for n in range(2000))
INSIDE = "Look for it inside documents"


@pytest.fixture
def redis_url(redis, tmp_path):
    """A real server that keeps its collections in Redis."""
    with Server(tmp_path, "--store", redis.url) as server:
        yield server.url


@pytest.fixture(params=["url", "redis_url"])
def either_url(request):
    return request.getfixturevalue(request.param)


def search(page, text):
    page.get_by_label("Text to search for").fill(text)
    page.get_by_role("button", name="Search", exact=True).click()


def set_lowest_score(page, score):
    page.locator("#search").get_by_label("Lowest score").fill(str(score))


def expect_status(page, pattern):
    expect(page.locator("#search .status")).to_have_text(re.compile(pattern))


def expect_nothing_found(page, reason, retries):
    expect(page.locator("#search .empty p")).to_contain_text(reason)
    assert page.locator("#search .empty button").all_text_contents() == retries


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
    expect(page.get_by_role("button", name="Add to notes")).to_be_enabled()
    tab_to(page.get_by_label("Id column"))
    tab_to(page.get_by_role("checkbox", name="text"))
    tab_to(page.get_by_role("button", name="Add to notes"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("Indexed 2 documents in notes.")).to_be_visible()
    tab_to(page.get_by_role("link", name="Search"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("Text to search for"))
    page.keyboard.type(BUS)
    page.keyboard.press("Control+Enter")
    expect(page.locator(".score")).to_have_text(["1.000", "0.900"])
    tab_to(page.locator("#search summary").last)
    page.keyboard.press("Enter")
    expect(page.locator("mark")).to_have_text([BUS] * 4)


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


def test_a_new_collection_takes_the_ticked_text_settings(page, url):
    page.goto(url)
    press(page, "Create a collection")
    page.get_by_label("Name", exact=True).fill("c")
    for label in ("Ignore HTML markup", "Ignore accents", "Count symbols"):
        page.get_by_label(label).check()
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Search").click()
    with nearsift.Client(url) as db:
        db.add("c", [{"id": "a", "text": '<p class="x">Crème brûlée + café</p>'}])
    search(page, "creme brulee + cafe")
    expect(page.locator(".score")).to_have_text("1.000")
    expect(page.locator("mark")).to_have_text(["creme brulee + cafe", "Crème brûlée + café"])
    search(page, "creme brulee cafe")
    expect(page.get_by_text("Nothing was found")).to_be_visible()


def test_exact_is_left_out_unless_it_is_ticked(page, url):
    store(url, a=LONG, b="Nothing in common at all")
    page.goto(url)
    with page.expect_request("**/search") as sent:
        search(page, BUS)
    assert "exact" not in sent.value.post_data_json
    expect(page.locator(".score")).to_have_text("0.004")
    expect(page.get_by_text("characters not shared")).to_be_visible()
    expect_status(page, r"^1 hit from all 2 documents, in .* ms\. Nothing was missed\.$")
    expect(page.locator("#search .notice")).to_have_count(0)
    page.locator("#search").get_by_label("Exact").check()
    with page.expect_request("**/search") as sent:
        search(page, BUS)
    assert sent.value.post_data_json["exact"] is True


def test_an_answer_from_the_lists_offers_no_exact_search(page, url):
    store(url, a=LONG)
    page.goto(url)
    search(page, "Nothing in common at all")
    expect_nothing_found(page, "Every document was considered, and none shares a run of 3", [])
    set_lowest_score(page, 0.1)
    search(page, BUS)
    expect_nothing_found(page, "none scores 0.1 or more", ["Accept any score", INSIDE])
    press(page, "Accept any score")
    expect(page.locator(".score")).to_have_text("0.004")


def test_an_answer_from_the_buckets_says_how_sure_it_is(page, either_url):
    store(either_url, {"scheme": "rehash"}, a=LONG)
    page.goto(either_url)
    set_lowest_score(page, 0.5)
    page.get_by_label("Metadata filter").fill('{"lang": "en"}')
    search(page, LONG)
    expect_nothing_found(
        page,
        "Of 1 candidate from the LSH tables, none passes the filter",
        ["Search exactly", "Accept any score", "Remove the filter", INSIDE],
    )
    search(page, BUS)
    any_score = "Search exactly for any score"
    expect_nothing_found(page, "gave no candidates", ["Search exactly", any_score, INSIDE])
    expect_status(page, r"^0 hits from 0 candidates, .* at least 99(\.\d)?% of the time\.$")
    page.get_by_label("Metadata filter").clear()
    set_lowest_score(page, 1)
    search(page, BUS)
    expect_nothing_found(page, "No document scores 1 or more.", [any_score, INSIDE])
    expect_status(page, "Nothing was missed")
    press(page, any_score)
    expect(page.locator(".score")).to_have_text("0.004")


def test_a_default_search_on_redis_admits_that_it_can_miss(page, redis_url):
    store(redis_url, a=LONG)
    page.goto(redis_url)
    search(page, LONG)
    expect(page.locator(".score")).to_have_text("1.000")
    expect(page.locator("#search .notice")).to_contain_text("Redis store has no inverted lists")
    expect_status(page, r"^1 hit from 1 candidate, .* they can miss matches\.$")
    search(page, BUS)
    expect_nothing_found(page, "gave no candidates", ["Search exactly", INSIDE])
    press(page, "Search exactly")
    expect(page.locator(".score")).to_have_text("0.004")
    expect_status(page, "Nothing was missed")
    expect(page.locator("#search .notice")).to_have_count(0)


def test_a_short_query_gets_the_servers_warning_and_no_retries(page, either_url):
    store(either_url, a=BUS, b="Last stop")
    page.goto(either_url)
    warning = page.locator("#search .notice").first
    set_lowest_score(page, 0.5)
    for text, words in (("night bus", "shorter than one shingle"), ("?!", "no letters or digits")):
        search(page, text)
        expect(warning).to_contain_text(words)
        expect_nothing_found(page, "Try a longer text.", [])
    search(page, "last stop")
    expect(page.locator(".score")).to_have_text("1.000")
    expect(warning).to_contain_text("shorter than one shingle")


def test_markup_in_a_warning_stays_text(page, url):
    def add_warning(route):
        route.fulfill(json=route.fetch().json() | {"warnings": [MARKUP]})

    store(url, a=BUS)
    page.route("**/search", add_warning)
    page.goto(url)
    search(page, BUS)
    expect(page.locator("#search .notice")).to_have_text(MARKUP)


@pytest.mark.parametrize(
    ("stored", "asked", "preview"),
    [
        (f"{BUS} at ten", BUS, BUS),
        (f"🚌🚌 Please note 🌙 {BUS} at ten", BUS, f"…{BUS}"),
        (f"Some other words first {MARKUP}", f"first {MARKUP}", f"…first {MARKUP}"),
        (f"a {'b' * 196} 🚌 c", f"a {'b' * 196} c", f"a {'b' * 196} 🚌"),
        (["oak", "elm", 42], "42", "oak elm 42"),
    ],
    ids=["at the start", "after emoji", "markup", "cut at an emoji", "tokens"],
)
def test_a_preview_shows_the_shared_passage(page, url, stored, asked, preview):
    store(url, a=stored)
    with page.expect_response("**/documents?limit=1"):
        page.goto(url)
    expect(page.get_by_label("Tokens", exact=True)).to_be_checked(checked=isinstance(stored, list))
    search(page, asked)
    assert page.locator(".excerpt").text_content() == preview


@pytest.mark.parametrize(("server", "recall"), [("url", "100%"), ("redis_url", "0%")])
def test_an_audit_reports_top_k_recall(page, request, server, recall):
    url = request.getfixturevalue(server)
    store(url, a=LONG)
    page.goto(f"{url}/#c/recall")
    expect(page.locator("figcaption")).to_contain_text("LSH tables")
    press(page, "Measure real recall")
    expect(page.get_by_text("there is no top-10 recall")).to_be_visible()
    with nearsift.Client(url) as db:
        db.add("c", [{"id": "b", "text": BUS}])
    press(page, "Measure real recall")
    expect(page.get_by_text(f"Top-10 recall is {recall}:")).to_be_visible()


def test_a_refused_search_says_why(page, url):
    store(url, a=BUS)
    page.goto(url)
    page.get_by_label("Metadata filter").fill('{"a": {"like": 1}}')
    search(page, BUS)
    expect(page.get_by_text("unknown operator 'like'")).to_be_visible()


def test_markup_stays_text_and_every_view_fits_a_phone(page, url):
    store(url, **{MARKUP: MARKUP, "a/?#" + "x" * 200: MARKUP})
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(url)
    expect(page.get_by_text("Most documents are short")).to_be_visible()
    search(page, MARKUP)
    expect(page.locator("#search .passage")).to_have_text([MARKUP] * 2)
    assert fits_a_phone(page)
    page.get_by_role("link", name="Duplicates").click()
    press(page, "Find duplicates")
    expect(page.get_by_text("1 group with 1 duplicate")).to_be_visible()
    page.locator(".group > summary").click()
    expect(page.locator("#duplicates .passage")).to_have_text([MARKUP] * 2)
    assert fits_a_phone(page)
    page.get_by_role("link", name="Recall").click()
    expect(
        page.get_by_role("img", name="Recall curve of the LSH tables: 99% at 0.5")
    ).to_be_visible()
    press(page, "Measure real recall")
    expect(page.get_by_text("The LSH tables' real recall is 100%")).to_be_visible()
    assert fits_a_phone(page)
    page.get_by_role("link", name="Add files").click()
    expect(page.get_by_text("Drop files here")).to_be_visible()
    assert fits_a_phone(page)
    assert (page.locator("main img, main b").count(), page.title()) == (0, "c · nearsift")


def test_it_asks_for_the_key_and_then_uses_it(page, tmp_path):
    with Server(tmp_path, "--example", NEARSIFT_API_KEY="s3cret") as server:
        page.goto(server.url)
        for key, complaint in (("wrong", "needs a key"), ("s3cret", "not this server's")):
            expect(page.get_by_role("dialog")).to_contain_text(complaint)
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
        expect(page.locator("#count")).to_have_text("10 documents")
        page.get_by_role("link", name="Add files").click()
        choose(page, {"a.txt": "one line"})
        press(page, "Add to example")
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


def test_a_rebound_name_is_refused_unless_it_is_allowed(browser, tmp_path):
    """The browser resolves every name under .example to this machine."""
    with Server(tmp_path, "--allow-host", "Ours.example:1") as server, browser.new_page() as page:
        page.goto(f"http://rebound.example:{server.port}/healthz")
        read = "fetch('/collections', {referrerPolicy: 'no-referrer'}).then(r => r.text())"
        assert "--allow-host" in page.evaluate(read)
        page.goto(f"http://ours.example:{server.port}/")
        assert page.evaluate("fetch('/collections/c', {method: 'PUT'}).then(r => r.status)") == 201
