"""Sending requests to a server, retrying them, and turning its errors into exceptions."""

import os
import random
import re
import time
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import httpx2
import msgspec

from nearsift._transport import transport_for
from nearsift.index.model.errors import (
    InvalidRequestError,
    NearsiftError,
    OverloadedError,
    UnreachableError,
    from_code,
    quote,
)
from nearsift.index.model.replies import Error

Reply = TypeVar("Reply")

_SECONDS_TO_CONNECT = 10
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 30
#: After these errors, the request is known not to have been applied.
_UNSENT = (httpx2.ConnectError, httpx2.ConnectTimeout, httpx2.PoolTimeout)
#: These statuses may pass. Most can also come after the request was applied.
_PASSING = (429, 502, 503, 504)
_UNCERTAIN = "The change may have been made all the same, so a second try may find nothing left."
_USER_AND_PASSWORD = re.compile(r"[^/]*@")


class Connection:
    """A pool of connections to one server. A forked process or a pickled copy makes its own."""

    def __init__(self, url: str, api_key: str | None, timeout: float, retries: int) -> None:
        self._arguments = (url, api_key, timeout, retries)
        self._address = _parse(url)
        self._headers = {"content-type": "application/json"}
        if api_key:
            self._headers["authorization"] = f"Bearer {api_key}"
            # A user name in the URL would replace that header.
            self._address = self._address.copy_with(userinfo=b"")
        self._base = f"{str(self._address).rstrip('/')}/collections"
        # Messages leave out any password in the URL.
        self._shown = f"{self._address.scheme}://{self._address.netloc.decode()}"
        self._timeout = httpx2.Timeout(timeout, connect=min(timeout, _SECONDS_TO_CONNECT))
        self._retries = max(0, retries)
        self._is_closed = False
        #: Each process's pool, by its id. A child must not touch the sockets of its parent.
        self._pools: dict[int, httpx2.Client] = {}
        self._close_pool = weakref.finalize(self, _close_own, self._pools)
        self._close_pool.atexit = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Connection, self._arguments

    def close(self) -> None:
        self._is_closed = True
        self._close_pool()

    def _pool(self) -> httpx2.Client:
        if self._is_closed:
            raise UnreachableError("the client is closed")
        process = os.getpid()
        if process not in self._pools:
            transport = transport_for(self._address)
            pool = httpx2.Client(timeout=self._timeout, headers=self._headers, transport=transport)
            # If two threads get here at once, both use the first one's pool.
            self._pools.setdefault(process, pool)
        return self._pools[process]

    def call(
        self,
        method: str,
        path: str,
        body: bytes | None,
        reply: type[Reply],
        repeatable: bool = True,
    ) -> Reply:
        with self._translating_errors():
            response = self._send(method, path, body, repeatable, stream=False)
            return msgspec.json.decode(response.content, type=reply)

    def stream(
        self, method: str, path: str, body: bytes | None, item: type[Reply]
    ) -> Iterator[Reply]:
        decoder = msgspec.json.Decoder(item)
        pending = bytearray()
        process = os.getpid()
        with (
            self._translating_errors(),
            closing(self._send(method, path, body, True, stream=True)) as response,
        ):
            # iter_lines is not used, because it would also split at a U+2028 inside a text.
            for chunk in response.iter_bytes():
                cut = chunk.rfind(b"\n") + 1
                if cut:
                    yield from decoder.decode_lines(pending + chunk[:cut])
                    pending.clear()
                if os.getpid() != process:
                    raise UnreachableError("this reply is for the process that asked for it")
                pending += chunk[cut:]
            yield from decoder.decode_lines(pending)

    def _send(
        self, method: str, path: str, body: bytes | None, repeatable: bool, stream: bool
    ) -> httpx2.Response:
        pool = self._pool()
        request = pool.build_request(method, self._base + path, content=body)
        for attempt in range(self._retries + 1):
            is_last = attempt == self._retries
            retry_after = ""
            try:
                response = pool.send(request, stream=stream)
            except httpx2.TransportError as error:
                # A server that is slow would only be slower for being asked again.
                is_slow = isinstance(error, httpx2.ReadTimeout | httpx2.WriteTimeout)
                if not (repeatable or isinstance(error, _UNSENT)):
                    raise _uncertain(self._cut_off(error)) from None
                if is_last or is_slow:
                    raise
            else:
                if response.is_success:
                    return response
                response.read()
                refusal = self._refusal(response)
                if response.status_code not in _PASSING:
                    raise refusal
                # Any other 503 may follow the change: a replica or a proxy can fail after it.
                was_declined = response.status_code == 429 or isinstance(refusal, OverloadedError)
                if not (repeatable or was_declined):
                    raise _uncertain(refusal)
                if is_last:
                    raise refusal
                retry_after = response.headers.get("retry-after", "")
            pause = _FIRST_PAUSE * 2 ** min(attempt, 10) * random.uniform(0.5, 1)
            if retry_after.isdecimal():
                pause = float(retry_after)
            time.sleep(min(_LONGEST_PAUSE, pause))
        raise AssertionError

    def _refusal(self, response: httpx2.Response) -> NearsiftError:
        try:
            fault = msgspec.json.decode(response.content, type=Error).error
        except (msgspec.DecodeError, UnicodeDecodeError):
            status = f"{self._shown} answered {response.status_code} {response.reason_phrase}"
            if response.status_code == httpx2.codes.CONTENT_TOO_LARGE:
                return from_code("body_too_large", status, [])
            return UnreachableError(f"{status}, which is not a reply of nearsift's")
        return from_code(fault.code, fault.message, fault.details)

    def _cut_off(self, error: httpx2.HTTPError) -> UnreachableError:
        return UnreachableError(f"no whole reply came from {self._shown}: {error}")

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except _UNSENT as error:
            raise UnreachableError(f"cannot connect to {self._shown}: {error}") from None
        except httpx2.HTTPError as error:
            raise self._cut_off(error) from None
        except httpx2.InvalidURL as error:
            raise InvalidRequestError(str(error)) from None
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise UnreachableError(f"{self._shown} does not answer as nearsift does") from None


def _parse(url: str) -> httpx2.URL:
    with suppress(httpx2.InvalidURL, ValueError):
        address = httpx2.URL(url)
        names_server = address.scheme in ("http", "https") and address.host
        if names_server and (address.port or 0) < 2**16 and not (address.query or address.fragment):
            return address
    shown = quote(_USER_AND_PASSWORD.sub("", url))
    raise InvalidRequestError(f"{shown} is not a server's URL, such as http://localhost:8000")


def _close_own(pools: dict[int, httpx2.Client]) -> None:
    if pool := pools.get(os.getpid()):
        pool.close()


def _uncertain(error: NearsiftError) -> NearsiftError:
    error.message = f"{error.message.rstrip('.')}. {_UNCERTAIN}"
    error.args = (error.message,)
    return error
