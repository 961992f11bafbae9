"""Connections to the nodes: a pool for each node, and a circuit breaker for one that is silent."""

import re
import socket
import ssl
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from redis import Connection, ConnectionPool, SSLConnection, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from nearsift.index.storage.redis.url import Address, RedisUrl

_SECONDS_TO_CONNECT = 1
_SECONDS_TO_ANSWER = 4

#: The value of SO_LINGER with which closing a socket discards what has not been delivered.
_DISCARD_ON_CLOSE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
#: OpenSSL's codes for a trusted certificate that is for another host name, or another IP address.
_NAME_MISMATCHES = (62, 64)
_HUNG_UP = re.compile("reset by peer|closed by server|broken pipe|EOF|certificate required", re.I)


class _NodeTimeoutError(exceptions.TimeoutError):
    """A timeout that has already been put down to one node."""


class _Connection(Connection):
    """A connection that sends nothing more once it is closed.

    By default the kernel goes on trying to deliver a closed socket's data. A write that had timed
    out in a partition would then arrive when the network healed, and undo a later write.
    """

    def _connect(self) -> socket.socket:
        opened: socket.socket = super()._connect()  # type: ignore[no-untyped-call]
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DISCARD_ON_CLOSE)
        return opened


class _TlsConnection(SSLConnection, _Connection):
    """A connection that accepts a certificate for any one of several names.

    A cluster gives its nodes as IP addresses by default, but certificates are usually for host
    names. Python verifies one name in a handshake, so the names are tried in turn.
    """

    def __init__(self, certificate_names: list[str], **options: Any) -> None:
        """A node's connections share `certificate_names`, and keep the one that matched first."""
        super().__init__(**options)
        self._names = certificate_names

    def _connect(self) -> socket.socket:
        names = list(self._names)
        for name in names:
            self._name_to_verify = name
            try:
                opened: socket.socket = super()._connect()  # type: ignore[no-untyped-call]
            except ssl.SSLCertVerificationError as error:
                if error.verify_code not in _NAME_MISMATCHES:
                    raise
            else:
                self._names[:] = dict.fromkeys([name, *self._names])
                return opened
        raise exceptions.ConnectionError(
            f"the TLS certificate of {self.host}:{self.port} is not for {' or '.join(names)}"
        )

    def _wrap_socket_with_ssl(self, sock: socket.socket) -> Any:
        # redis-py verifies the certificate against `host`. The socket is connected by now.
        host = self.host
        self.host = self._name_to_verify
        try:
            return super()._wrap_socket_with_ssl(sock)  # type: ignore[no-untyped-call]
        finally:
            self.host = host


class Connections:
    def __init__(self, url: RedisUrl) -> None:
        self._url = url
        self._pools: dict[Address, ConnectionPool] = {}
        self._certificate_names: dict[Address, list[str]] = {}
        #: The nodes that have timed out, and when each may next be tried.
        self._retry_at: dict[Address, float] = {}
        self._have_answered: set[Address] = set()

    def close(self) -> None:
        for pool in list(self._pools.values()):
            pool.disconnect()

    def note_host_name(self, address: Address, name: str) -> None:
        """Accept a certificate for this name too, which the cluster has announced for the node."""
        names = self._names_of(address)
        if name not in names:
            names.append(name)

    def is_silent(self, address: Address) -> bool:
        """Did the node time out when it was last tried?"""
        return address in self._retry_at

    def ask(self, address: Address, *words: Any) -> Any:
        with self.borrow(address) as connection:
            connection.send_command(*words)
            return connection.read_response()

    @contextmanager
    def borrow(self, address: Address) -> Iterator[Any]:
        if address not in self._pools:
            self._pools.setdefault(address, self._new_pool(address))
        with self._circuit_breaker(address), self._suspecting_tls(address):
            connection = self._connect(address)
            try:
                yield connection
            except BaseException:
                connection.disconnect()  # Replies may be on their way.
                raise
            finally:
                self._pools[address].release(connection)

    @contextmanager
    def noting_timeout(self, address: Address) -> Iterator[None]:
        """Open this node's circuit breaker if it times out.

        The error then passes through the contexts of the other nodes in the same round. It is
        given a type of its own so that it does not open their breakers too.
        """
        try:
            yield
        except _NodeTimeoutError:
            raise
        except exceptions.TimeoutError as error:
            self._retry_at[address] = time.monotonic() + _SECONDS_TO_CONNECT
            raise _NodeTimeoutError(str(error) + self._hint_on_silence(address)) from None

    def _hint_on_silence(self, address: Address) -> str:
        """Redis without TLS waits for ever for the rest of what it takes for a command."""
        if self._url.is_tls and address not in self._have_answered:
            return ". If it has no TLS, start the URL with redis://"
        return ""

    @contextmanager
    def _circuit_breaker(self, address: Address) -> Iterator[None]:
        """Fail without waiting if the node has timed out lately.

        Now and then one request is let through to try the node. If it succeeds, all are again.
        """
        if address in self._retry_at:
            if time.monotonic() < self._retry_at.get(address, 0):
                silence = "{}:{} is not answering".format(*address)
                raise _NodeTimeoutError(silence + self._hint_on_silence(address))
            self._retry_at[address] = time.monotonic() + _SECONDS_TO_ANSWER
        with self.noting_timeout(address):
            yield
        self._retry_at.pop(address, None)

    def _connect(self, address: Address) -> Any:
        try:
            return self._pools[address].get_connection()
        except exceptions.ResponseError as error:
            # Redis repeats the arguments of a command that it does not know, even those of AUTH.
            cause, _, _ = str(error).partition(", with args beginning with")
            database = self._url.options.get("db")
            if database and re.search("select|db index", cause, re.IGNORECASE):
                hint = ". A cluster has only database 0" if "cluster" in cause.lower() else ""
                cause = f"the URL's database {database} was refused ({cause}){hint}"
            raise exceptions.ConnectionError(cause) from None

    @contextmanager
    def _suspecting_tls(self, address: Address) -> Iterator[None]:
        """A node that has never answered, and hangs up, may want TLS or a client's certificate."""
        try:
            yield
        except exceptions.ConnectionError as error:
            if address in self._have_answered or not _HUNG_UP.search(str(error)):
                raise
            if not self._url.is_tls:
                hint = "If it expects TLS, start the URL with rediss://"
            else:
                hint = "If it wants a client's certificate, give ssl_certfile and ssl_keyfile"
            raise exceptions.ConnectionError(f"{str(error).rstrip('.')}. {hint}") from None
        self._have_answered.add(address)

    def _new_pool(self, address: Address) -> ConnectionPool:
        options = {
            "socket_connect_timeout": _SECONDS_TO_CONNECT,
            "socket_timeout": _SECONDS_TO_ANSWER,
            **self._url.options,
            "connection_class": _Connection,
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            "max_connections": 2**16,
        }
        if self._url.is_tls:
            options["connection_class"] = _TlsConnection
            options["certificate_names"] = self._names_of(address)
        return ConnectionPool(host=address[0], port=address[1], **options)

    def _names_of(self, address: Address) -> list[str]:
        """Return the names that the node's certificate may be for.

        One is the URL's host, because the nodes of a cluster often share one certificate.
        """
        names = list(dict.fromkeys([address[0], self._url.address[0]]))
        return self._certificate_names.setdefault(address, names)
