"""Commands to one Redis or a cluster, in rounds of one pipeline to each node.

redis-py provides the connections, but its cluster pipeline is not used. WAIT, which waits for the
replicas, covers only the writes made on its own connection. That pipeline would send it to any
node.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from redis import ConnectionPool, exceptions
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from nearsift.index.model.errors import InvalidRequestError, StorageError, StorageFullError, shorten
from nearsift.index.storage.redis.layout import SLOTS
from nearsift.index.storage.redis.scripts import Script

Address = tuple[str, int]

_SECONDS_TO_CONNECT = 1
_SECONDS_TO_ANSWER = 4
_MILLISECONDS_FOR_REPLICAS = 2000
#: How long a command is retried while its slot is moving between nodes.
_SECONDS_OF_RESHARDING = 15


#: The reply to a command whose keys are on two nodes because their slot is half moved.
SPLIT = object()


class _NodeTimeoutError(exceptions.TimeoutError):
    """A timeout that has already been put down to one node."""


class Command(NamedTuple):
    slot: int
    #: The command and its arguments. A script is given as a Script, then its number of keys.
    words: Sequence[Any]


class Network:
    def __init__(self, url: str, replicas: int) -> None:
        """This does not connect yet. `replicas` is how many must confirm an acknowledged write."""
        try:
            given = parse_url(url)  # type: ignore[no-untyped-call]
        except ValueError:
            given = {"path": ""}
        if "path" in given:
            raise InvalidRequestError("the store should be a URL such as redis://localhost:6379")
        self._seed: Address = (given.pop("host", "localhost"), given.pop("port", 6379))
        self._options = {
            "socket_connect_timeout": _SECONDS_TO_CONNECT,
            "socket_timeout": _SECONDS_TO_ANSWER,
            **given,
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            "max_connections": 2**16,
        }
        self._replicas = replicas
        self._pools: dict[Address, ConnectionPool] = {}
        #: The primary node of each slot.
        self._owners: list[Address] = []
        #: Every node that can be asked where the slots are.
        self._known = [self._seed]
        #: The nodes that have timed out, and when each may next be tried.
        self._retry_at: dict[Address, float] = {}
        self._is_stale = True
        self._refresh_lock = threading.Lock()

    @property
    def place(self) -> str:
        return "Redis on {}:{}".format(*self._seed)

    def close(self) -> None:
        for pool in list(self._pools.values()):
            pool.disconnect()

    def primaries(self) -> list[Address]:
        with self._translated():
            self._refresh_slots()
            return sorted(set(self._owners))

    def ask(self, address: Address, *words: Any) -> Any:
        """Send a command that has no key to one node."""
        with self._translated():
            return self._ask(address, *words)

    def run(
        self, commands: Sequence[Command], acknowledged: bool = False, wait_if_split: bool = True
    ) -> list[Any]:
        """Return each command's reply. They may run in any order, and must be safe to repeat.

        If `acknowledged`, this also waits until the replicas have the commands' writes.

        While a slot is moving, a command's keys may be on two nodes. Such a command is retried
        until they are together. If `wait_if_split` is false, its reply is SPLIT instead.
        """
        with self._translated():
            try:
                return self._run(commands, acknowledged, wait_if_split)
            except exceptions.ConnectionError:
                # The node may have handed over to its replica since the last request.
                self._is_stale = True
                return self._run(commands, acknowledged, wait_if_split)

    def _run(
        self, commands: Sequence[Command], acknowledged: bool, wait_if_split: bool
    ) -> list[Any]:
        replies: list[Any] = [None] * len(commands)
        # The commands still to run, each with the node that it was redirected to, if any.
        waiting: dict[int, Address | None] = dict.fromkeys(range(len(commands)))
        deadline = time.monotonic() + _SECONDS_OF_RESHARDING
        pause = 0.0
        while waiting:
            self._refresh_slots()
            by_node: defaultdict[Address, list[int]] = defaultdict(list)
            for at, redirect in waiting.items():
                by_node[redirect or self._owners[commands[at].slot]].append(at)
            asked = {
                node: [(commands[at].words, waiting[at] is not None) for at in indexes]
                for node, indexes in by_node.items()
            }
            waiting = {}
            for node, answers in self._exchange(asked, acknowledged).items():
                for at, answer in zip(by_node[node], answers, strict=True):
                    replies[at] = answer
                    if isinstance(answer, exceptions.TryAgainError) and not wait_if_split:
                        replies[at] = SPLIT
                    elif isinstance(answer, exceptions.ResponseError):
                        waiting[at] = self._redirect(answer, node, commands[at].slot)
            if waiting:
                if time.monotonic() > deadline:
                    raise StorageError("Redis is still moving a slot that this request needs")
                time.sleep(pause)
                pause = min(0.1, 2 * pause + 0.001)
        return replies

    def _redirect(self, error: Exception, node: Address, slot: int) -> Address | None:
        """Return the node to retry a command on, or None to retry on the slot's owner.

        ASK redirects this one command. MOVED, which redis-py makes a subclass of it, says that the
        slot has a new owner. TRYAGAIN says that the keys are split. Other errors are raised.
        """
        if isinstance(error, exceptions.AskError):
            target = (error.host or node[0], error.port)
            if not isinstance(error, exceptions.MovedError):
                return target
            self._owners[slot] = target
            self._is_stale = True
        elif not isinstance(error, exceptions.TryAgainError):
            raise error
        return None

    def _exchange(
        self, asked: dict[Address, list[tuple[Sequence[Any], bool]]], acknowledged: bool
    ) -> dict[Address, list[Any]]:
        """Send each node its commands, and return its replies, which may be exceptions.

        Each command comes with whether it was redirected. Nothing is read until every node has
        its commands, so the nodes work in parallel.
        """
        wait = []
        if acknowledged and self._replicas:
            wait.append(("WAIT", self._replicas, _MILLISECONDS_FOR_REPLICAS))
        sent = []
        answers = {}
        with ExitStack() as stack:
            for node, commands in asked.items():
                scripts = {words[0] for words, _ in commands if isinstance(words[0], Script)}
                lines: list[Sequence[Any]] = [("SCRIPT", "LOAD", each.source) for each in scripts]
                places = []
                for words, is_redirected in commands:
                    if is_redirected:
                        lines.append(("ASKING",))
                    places.append(len(lines))
                    if isinstance(words[0], Script):
                        lines.append(("EVALSHA", words[0].sha1, *words[1:]))
                    else:
                        lines.append(words)
                connection = stack.enter_context(self._connection(node))
                connection.send_packed_command(connection.pack_commands(lines + wait))
                sent.append((node, connection, len(lines + wait), places))
            for node, connection, count, places in sent:
                with self._noting_timeout(node):
                    read = [_reply(connection) for _ in range(count)]
                answers[node] = [read[place] for place in places]
                wrote = not all(isinstance(each, Exception) for each in answers[node])
                if wait and wrote:
                    confirmed = read[-1]
                    if isinstance(confirmed, Exception) or confirmed < self._replicas:
                        raise StorageError("too few replicas of {}:{} have the write".format(*node))
        return answers

    def _refresh_slots(self) -> None:
        """Ask where the slots are, if what we know may be out of date.

        Only one thread asks. The others go on with the old answer, or wait if there is none yet.
        """
        if self._is_stale and self._refresh_lock.acquire(blocking=not self._owners):
            try:
                for node in list(self._known):
                    try:
                        if self._is_stale:
                            self._read_slots(node)
                        return
                    except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
                        # Next time, this node is asked last.
                        self._known.append(self._known.pop(0))
                        failure = error
                raise failure
            finally:
                self._refresh_lock.release()

    def _read_slots(self, node: Address) -> None:
        owners = [node] * SLOTS
        known = [node, self._seed]
        if b"cluster_enabled:1" in self._ask(node, "INFO", "cluster"):
            for first, last, *nodes in self._ask(node, "CLUSTER", "SLOTS"):
                found = [((host or b"").decode() or node[0], port) for host, port, *_ in nodes]
                owners[first : last + 1] = [found[0]] * (last + 1 - first)
                known += found
        self._owners = owners
        self._known = list(dict.fromkeys(known))
        self._is_stale = False

    def _ask(self, address: Address, *words: Any) -> Any:
        with self._connection(address) as connection:
            connection.send_command(*words)
            return connection.read_response()

    @contextmanager
    def _connection(self, address: Address) -> Iterator[Any]:
        if address not in self._pools:
            self._pools.setdefault(
                address, ConnectionPool(host=address[0], port=address[1], **self._options)
            )
        with self._circuit_breaker(address):
            connection: Any = self._pools[address].get_connection()
            try:
                yield connection
            except BaseException:
                connection.disconnect()  # Replies may be on their way.
                raise
            finally:
                self._pools[address].release(connection)

    @contextmanager
    def _circuit_breaker(self, address: Address) -> Iterator[None]:
        """Fail without waiting if the node has timed out lately.

        Now and then one request is let through to try the node. If it succeeds, all are again.
        """
        if address in self._retry_at:
            if time.monotonic() < self._retry_at.get(address, 0):
                raise _NodeTimeoutError("{}:{} is not answering".format(*address))
            self._retry_at[address] = time.monotonic() + _SECONDS_TO_ANSWER
        with self._noting_timeout(address):
            yield
        self._retry_at.pop(address, None)

    @contextmanager
    def _noting_timeout(self, address: Address) -> Iterator[None]:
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
            raise _NodeTimeoutError(str(error)) from None

    @contextmanager
    def _translated(self) -> Iterator[None]:
        """Turn the errors of redis-py into ours."""
        try:
            yield
        except exceptions.RedisError as error:
            if isinstance(error, exceptions.OutOfMemoryError):
                raise StorageFullError("Redis is out of memory") from error
            self._is_stale = True
            raise StorageError(f"Redis cannot serve this: {shorten(str(error), 200)}") from error


def _reply(connection: Any) -> Any:
    try:
        return connection.read_response()
    except exceptions.ResponseError as error:
        return error
