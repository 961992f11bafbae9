"""uvicorn's HTTP/1.1 connection, with two changes.

It declines offers to upgrade. Java's HttpClient and `curl --http2` offer HTTP/2 with a request, and
a server may ignore that (RFC 9110, section 7.8). But httptools takes everything after such a
request's head for the new protocol, so the body would be lost.

It also closes a connection that falls silent while no request is being served.
"""

import asyncio

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from nearsift.app.http.body import HAS_ARRIVED
from nearsift.app.http.responses import STALL_SECONDS


class Protocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_if_silent()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        try:
            while data:
                data = self._parse(data)
        except httptools.HttpParserError:
            self.send_400_response("Invalid HTTP request received.")
            return
        if self.cycle is None or self.cycle.response_complete:
            # This is half of a head, or more of a body that was refused.
            self._close_if_silent()

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            self.scope[HAS_ARRIVED] = True  # type: ignore[literal-required]
            super().on_message_complete()

    def _parse(self, data: bytes) -> bytes:
        """Stop at a request that offers an upgrade. Return it without the offer, to parse again."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            (end_of_head,) = upgrade.args
            head = self._head_without_upgrade()
            self.parser = httptools.HttpRequestParser(self)
            # uvicorn sets this on its own parser.
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            return head + data[end_of_head:]
        return b""

    def _head_without_upgrade(self) -> bytes:
        method = self.parser.get_method()
        if method == b"CONNECT":
            raise httptools.HttpParserError("CONNECT always asks for another protocol")
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (method, self.url, version)]
        lines += [b"%s: %s" % (name, value) for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join(lines) + b"\r\n\r\n"

    def _close_if_silent(self) -> None:
        """uvicorn starts this timer only after a reply, and any byte that arrives stops it."""
        self.timeout_keep_alive_task = self.loop.call_later(
            STALL_SECONDS, self.timeout_keep_alive_handler
        )
