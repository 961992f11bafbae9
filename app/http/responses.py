"""Replies. They bypass FastAPI's response models, which would cost more than a search."""

import asyncio
from collections.abc import Generator, Sequence
from contextlib import suppress
from itertools import chain

import msgspec
from starlette.concurrency import iterate_in_threadpool
from starlette.responses import Response, StreamingResponse
from starlette.types import Message, Receive, Scope, Send

NDJSON = "application/x-ndjson"
#: A client that receives or sends nothing for this long is cut off, because its request holds a
#: transaction or memory.
STALL_SECONDS = 60.0

_ENCODER = msgspec.json.Encoder()


class Json(Response):
    media_type = "application/json"

    def render(self, content: object) -> bytes:
        return _ENCODER.encode(content)


class JsonLines(StreamingResponse):
    """Streams pages of values, and closes their generator however the reply ends."""

    media_type = NDJSON

    def __init__(self, pages: Generator[Sequence[object], None, None]) -> None:
        """Reads the first page, so that an early error can still be the reply."""
        self._pages = pages
        first_page = next(pages, [])
        super().__init__(map(_ENCODER.encode_lines, chain([first_page], pages)))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_or_give_up(message: Message) -> None:
            async with asyncio.timeout(STALL_SECONDS):
                await send(message)

        try:
            if scope["method"] == "HEAD":
                self.body_iterator = iterate_in_threadpool(())
            with suppress(TimeoutError):
                await super().__call__(scope, receive, send_or_give_up)
        finally:
            self._pages.close()
