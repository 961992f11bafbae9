"""Running the application on a socket until a signal stops it."""

import gc
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import uvicorn

from app import example
from app.main import create_app
from index.errors import NearsiftError
from index.limits import Limits
from index.store import Store
from index.warm_up import warm_up

_SECONDS_TO_FINISH_REQUESTS = 8
_SECONDS_A_TURN = 0.0002


def serve(
    data: Path,
    host: str,
    port: int,
    limits: Limits,
    threads: int | None,
    with_example: bool,
    version: str,
) -> None:
    # uvicorn raises the signal again once it has stopped. Unhandled, that would skip the closing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with ExitStack() as stack:
        # A busy port is reported before the slow part of starting, but opens only after it.
        with _listening_errors(host, port):
            listener = stack.enter_context(socket.socket(family, proto=socket.IPPROTO_TCP))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((host, port))
        store = stack.enter_context(Store(data, limits, threads))
        _say("Preparing kernels. The first start compiles them, which takes some seconds.")
        warm_up()
        if with_example and store.is_new:
            example.load(store)
        config = uvicorn.Config(
            create_app(store, version),
            workers=1,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS,
        )
        with _listening_errors(host, port):
            listener.listen(config.backlog)
        _shorten_pauses()
        url = _url(listener)
        _say(f"nearsift {version} is serving {data} at {url}")
        if with_example and example.NAME in store:
            _say(f"\nTry it:\n\n{example.curl_line(url)}\n")
        uvicorn.Server(config).run([listener])


def _shorten_pauses() -> None:
    """Keep a load on another thread from holding up searches."""
    # A full collection would otherwise walk all of numba's objects, for a tenth of a second.
    gc.collect()
    gc.freeze()
    # The event loop gives up the GIL several times a request, and by default waits 5 ms for each.
    sys.setswitchinterval(_SECONDS_A_TURN)


@contextmanager
def _listening_errors(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise NearsiftError(f"cannot listen on {host} port {port}: {error.strerror}") from None


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _say(message: str) -> None:
    print(message, flush=True)
