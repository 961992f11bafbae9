"""The page and the API browser behind a reverse proxy that serves them under a path prefix."""

import http.client
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.app.static.steps import BUS, choose, press

PREFIX = "/tools/nearsift"


@pytest.fixture
def proxied(url):
    """The address of the server behind the proxy. No request may fall outside the prefix."""
    strays = []

    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{PREFIX}/"):
                strays.append(self.path)
                self.send_error(404)
                return
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as server:
                server.request(self.command, self.path.removeprefix(PREFIX), body, self.headers)
                reply = server.getresponse()
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    if name.lower() != "transfer-encoding":
                        self.send_header(name, value)
                self.end_headers()
                self.wfile.write(reply.read())

        do_GET = do_POST = do_PUT = forward  # noqa: N815

    class Listener(ThreadingHTTPServer):
        request_queue_size = 64

    with Listener(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{proxy.server_port}{PREFIX}"
        proxy.shutdown()
    assert strays == []


def test_the_page_and_the_api_browser_work_under_a_prefix(page, proxied):
    page.goto(f"{proxied}/")
    press(page, "Create a collection")
    page.keyboard.type("notes\n")
    expect(page.get_by_text("Drop files here")).to_be_visible()
    choose(page, {"a.csv": f"id,body\na,{BUS}\nb,{BUS}"})
    press(page, "Add to notes")
    expect(page.locator("#count")).to_have_text("2 documents")
    page.get_by_role("link", name="Duplicates").click()
    press(page, "Find duplicates")
    expect(page.locator(".group .text")).to_have_text([BUS, BUS])

    page.get_by_role("link", name="API docs").click()
    page.locator("#operations-collections-list_collections .opblock-summary-control").click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".request-url")).to_contain_text(f"{proxied}/collections")
    expect(page.locator(".live-responses-table")).to_contain_text('"notes"')
