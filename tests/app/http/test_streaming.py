import asyncio

import pytest

from nearsift.app.http import responses
from nearsift.app.http.responses import JsonLines


@pytest.mark.parametrize("client", ["leaves", "stalls"])
def test_a_stream_is_closed_when_its_client_stops_reading(client, monkeypatch):
    monkeypatch.setattr(responses, "STALL_SECONDS", 0.01 if client == "stalls" else 60)
    pages = ([number] for number in range(1000))
    sent = []

    async def exchange():
        reading_stopped = asyncio.Event()
        never = asyncio.Event()

        async def receive():
            await (reading_stopped if client == "leaves" else never).wait()
            return {"type": "http.disconnect"}

        async def send(message):
            sent.append(message.get("body"))
            if len(sent) == 3:
                reading_stopped.set()
                await never.wait()

        await response({"type": "http", "method": "GET"}, receive, send)

    response = JsonLines(pages)
    asyncio.run(exchange())
    assert sent == [None, b"0\n", b"1\n"]
    assert list(pages) == []
