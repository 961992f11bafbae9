"""Running the application on a socket until a signal stops it."""

import gc
import ipaddress
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import uvicorn

from nearsift.app import example
from nearsift.app.http.protocol import Protocol
from nearsift.app.main import create_app
from nearsift.app.middleware.access import Access
from nearsift.app.middleware.logs import Log
from nearsift.index.model.errors import NearsiftError
from nearsift.index.runtime.announcement import announcing, new_token
from nearsift.index.runtime.compiling import compile_missing
from nearsift.index.runtime.warm_up import warm_up
from nearsift.index.storage.backend import Backend

_SECONDS_TO_FINISH_REQUESTS = 8
_GIL_SWITCH_SECONDS = 0.0002
#: SO_REUSEADDR lets a server restart at once on its port. Windows allows that anyway, and there the
#: option would let a second server take a port that is in use.
_PORT_OPTION = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
_UNGUARDED = """
*** WARNING: nearsift is listening on {host} without a key. ***
*** Anyone who can reach it can read, change and delete all its data. Set NEARSIFT_API_KEY. ***
"""


class Setup(NamedTuple):
    host: str
    port: int
    access: Access
    log_level: str
    with_example: bool
    version: str
    #: The data directory, unless the store is Redis.
    directory: Path | None


class _Stopped(SystemExit):
    pass


def _stop(*_: object) -> None:
    raise _Stopped(0)


def serve(open_store: Callable[[], Backend], setup: Setup) -> None:
    """The port opens at once, for the probes, while another thread opens the store."""
    # uvicorn raises the signal again once it has stopped. Without a handler, that would end the
    # process before the store is closed.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    ready: Future[Backend] = Future()
    ready.set_running_or_notify_cancel()
    token = new_token()
    failures: list[BaseException] = []

    def start() -> None:
        try:
            compile_missing(_say)
            store = opened.enter_context(open_store())
            if setup.directory is not None:
                host, port = listener.getsockname()[:2]
                opened.enter_context(announcing(setup.directory, host, port, token))
            warm_up()
            if setup.with_example and store.is_new:
                example.load(store)
            has_example = setup.with_example and example.NAME in store
        except BaseException as error:
            failures.append(error)
            server.should_exit = True
            return
        _shorten_pauses()
        ready.set_result(store)
        _say(f"nearsift {setup.version} is serving {store.place} at {url}")
        if has_example:
            _say(f"\nOpen that in a browser, or try:\n\n{example.curl_line(url)}\n")

    with suppress(_Stopped), ExitStack() as stack:
        listener = stack.enter_context(_listening(setup.host, setup.port))
        url = _url(listener)
        log = stack.enter_context(closing(Log(setup.log_level)))
        logging.basicConfig(handlers=[log], level=logging.WARNING)
        opened = stack.enter_context(ExitStack())
        address = ipaddress.ip_address(listener.getsockname()[0])
        if not (setup.access.has_key or address.is_loopback):
            print(_UNGUARDED.format(host=setup.host), file=sys.stderr, flush=True)
        app = create_app(ready, setup.version, setup.access, log)
        app.state.token = token
        config = uvicorn.Config(
            app,
            workers=1,
            http=Protocol,
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS,
        )
        server = uvicorn.Server(config)
        _say(f"Starting on {url}.")
        threading.Thread(target=start, name="nearsift-start", daemon=True).start()
        server.run([listener])
    if failures:
        raise failures[0]
    # The database is closed, so exit at once. A normal exit would wait for any thread that is in
    # a long search. It could also tear down the compiler while the starting thread still uses it.
    os._exit(0)


def _shorten_pauses() -> None:
    """Keep a bulk write on another thread from holding up searches."""
    # Otherwise a full garbage collection walks all of numba's objects, for a tenth of a second.
    gc.collect()
    gc.freeze()
    # The event loop gives up the GIL several times a request. By default, it would wait 5 ms each
    # time to get the GIL back.
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)


@contextmanager
def _listening(host: str, port: int) -> Iterator[socket.socket]:
    with ExitStack() as stack:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = stack.enter_context(socket.socket(family, proto=socket.IPPROTO_TCP))
            listener.setsockopt(socket.SOL_SOCKET, _PORT_OPTION, 1)
            listener.bind((host, port))
            listener.listen()
        except OSError as error:
            raise NearsiftError(f"cannot listen on {host} port {port}: {error.strerror}") from None
        yield listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _say(message: str) -> None:
    print(message, flush=True)
