"""Sending requests to a server, retrying them, and turning its errors into exceptions."""

import random
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

import httpx2
import msgspec

from nearsift.index.model.errors import (
    InvalidRequestError,
    NearsiftError,
    UnreachableError,
    from_code,
    quote,
)
from nearsift.index.model.replies import Error

Reply = TypeVar("Reply")

_SECONDS_TO_CONNECT = 10
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 30
#: After these errors and statuses, the request is known not to have been applied.
_UNSENT = (httpx2.ConnectError, httpx2.ConnectTimeout, httpx2.PoolTimeout)
_DECLINED = (429, 503)
#: After these statuses, the request may have been applied.
_LOST = (502, 504)


class Connection:
    def __init__(self, url: str, api_key: str | None, timeout: float, retries: int) -> None:
        try:
            address = httpx2.URL(url)
            is_usable = (
                address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16
            )
        except (httpx2.InvalidURL, ValueError):
            is_usable = False
        if not is_usable or address.query or address.fragment:
            raise InvalidRequestError(
                f"{quote(url)} is not a server's URL, such as http://localhost:8000"
            )
        self._base = f"{url.rstrip('/')}/collections"
        # Messages leave out any password in the URL.
        self._shown = f"{address.scheme}://{address.netloc.decode()}"
        self._retries = max(0, retries)
        headers = {"content-type": "application/json"}
        if api_key:
            headers["authorization"] = f"Bearer {api_key}"
        self._http = httpx2.Client(
            timeout=httpx2.Timeout(timeout, connect=min(timeout, _SECONDS_TO_CONNECT)),
            headers=headers,
        )

    def close(self) -> None:
        self._http.close()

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
                pending += chunk[cut:]
            yield from decoder.decode_lines(pending)

    def _send(
        self, method: str, path: str, body: bytes | None, repeatable: bool, stream: bool
    ) -> httpx2.Response:
        if self._http.is_closed:
            raise UnreachableError("the client is closed")
        request = self._http.build_request(method, self._base + path, content=body)
        retried_statuses = _DECLINED + _LOST if repeatable else _DECLINED
        for attempt in range(self._retries + 1):
            is_last = attempt == self._retries
            retry_after = ""
            try:
                response = self._http.send(request, stream=stream)
            except httpx2.TransportError as error:
                # A server that is slow would only be slower for being asked again.
                is_slow = isinstance(error, httpx2.ReadTimeout | httpx2.WriteTimeout)
                is_safe = repeatable or isinstance(error, _UNSENT)
                if is_last or is_slow or not is_safe:
                    raise
            else:
                if response.is_success:
                    return response
                response.read()
                if is_last or response.status_code not in retried_statuses:
                    raise self._refusal(response)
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

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except _UNSENT as error:
            raise UnreachableError(f"cannot connect to {self._shown}: {error}") from None
        except httpx2.HTTPError as error:
            raise UnreachableError(f"no whole reply came from {self._shown}: {error}") from None
        except httpx2.InvalidURL as error:
            raise InvalidRequestError(str(error)) from None
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise UnreachableError(f"{self._shown} does not answer as nearsift does") from None
