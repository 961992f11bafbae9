"""Commands to one Redis or a cluster, in rounds of one pipeline to each node.

redis-py gives the connections. Its own cluster pipeline is not used, because WAIT must follow a
write on the very connection that made it, and that one would send it to any node.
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
#: How long a command follows a slot that is on the move.
_SECONDS_OF_RESHARDING = 15


#: See `Network.run`.
SPLIT = object()


class _SilentError(exceptions.TimeoutError):
    pass


class Command(NamedTuple):
    slot: int
    #: The first may be a Script, which the number of keys follows.
    words: Sequence[Any]


class Network:
    def __init__(self, url: str, replicas: int) -> None:
        """Nothing is asked of Redis yet. A write needs the word of so many `replicas`."""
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
        #: Each slot's primary, and every node that has been heard of.
        self._owners: list[Address] = []
        self._known = [self._seed]
        #: The nodes that have timed out, and when each may next be tried.
        self._silent: dict[Address, float] = {}
        self._is_stale = True
        self._mapping = threading.Lock()

    @property
    def place(self) -> str:
        return "Redis on {}:{}".format(*self._seed)

    def close(self) -> None:
        for pool in list(self._pools.values()):
            pool.disconnect()

    def primaries(self) -> list[Address]:
        with self._translated():
            self._map()
            return sorted(set(self._owners))

    def ask(self, address: Address, *words: Any) -> Any:
        """Send a command that has no key to one node."""
        with self._translated():
            return self._ask(address, *words)

    def run(
        self, commands: Sequence[Command], acknowledged: bool = False, patient: bool = True
    ) -> list[Any]:
        """Return each command's reply. They may run in any order, and must be safe to repeat.

        If `acknowledged`, the replicas have them too. Unless `patient`, a command whose keys are
        on two nodes for the moment gets SPLIT, and is not tried until they are together.
        """
        with self._translated():
            try:
                return self._run(commands, acknowledged, patient)
            except exceptions.ConnectionError:
                # The node may have handed over to its replica since the last request.
                self._is_stale = True
                return self._run(commands, acknowledged, patient)

    def _run(self, commands: Sequence[Command], acknowledged: bool, patient: bool) -> list[Any]:
        replies: list[Any] = [None] * len(commands)
        waiting: dict[int, Address | None] = dict.fromkeys(range(len(commands)))
        deadline = time.monotonic() + _SECONDS_OF_RESHARDING
        pause = 0.0
        while waiting:
            self._map()
            by_node: defaultdict[Address, list[int]] = defaultdict(list)
            for at, detour in waiting.items():
                by_node[detour or self._owners[commands[at].slot]].append(at)
            asked = {
                node: [(commands[at].words, waiting[at] is not None) for at in ats]
                for node, ats in by_node.items()
            }
            waiting = {}
            for node, answers in self._exchange(asked, acknowledged).items():
                for at, answer in zip(by_node[node], answers, strict=True):
                    replies[at] = answer
                    if isinstance(answer, exceptions.TryAgainError) and not patient:
                        replies[at] = SPLIT
                    elif isinstance(answer, exceptions.ResponseError):
                        waiting[at] = self._detour(answer, node, commands[at].slot)
            if waiting:
                if time.monotonic() > deadline:
                    raise StorageError("Redis is still moving a slot that this request needs")
                time.sleep(pause)
                pause = min(0.1, 2 * pause + 0.001)
        return replies

    def _detour(self, error: Exception, node: Address, slot: int) -> Address | None:
        """Return the node to ask just this once, or None for the slot's owner."""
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
        """Every node is sent its commands before any is read from, so they work side by side."""
        wait = (
            [("WAIT", self._replicas, _MILLISECONDS_FOR_REPLICAS)]
            if acknowledged and self._replicas
            else []
        )
        sent = []
        answers = {}
        with ExitStack() as stack:
            for node, commands in asked.items():
                scripts = {words[0] for words, _ in commands if isinstance(words[0], Script)}
                lines: list[Sequence[Any]] = [("SCRIPT", "LOAD", each.source) for each in scripts]
                places = []
                for words, is_detour in commands:
                    lines += [("ASKING",)] * is_detour
                    places.append(len(lines))
                    lines.append(
                        ("EVALSHA", words[0].digest, *words[1:])
                        if isinstance(words[0], Script)
                        else words
                    )
                connection = stack.enter_context(self._connection(node))
                connection.send_packed_command(connection.pack_commands(lines + wait))
                sent.append((node, connection, len(lines + wait), places))
            for node, connection, count, places in sent:
                with self._blaming(node):
                    read = [_reply(connection) for _ in range(count)]
                answers[node] = [read[place] for place in places]
                wrote = not all(isinstance(each, Exception) for each in answers[node])
                if (
                    wait
                    and wrote
                    and (isinstance(read[-1], Exception) or read[-1] < self._replicas)
                ):
                    raise StorageError("too few replicas of {}:{} have the write".format(*node))
        return answers

    def _map(self) -> None:
        """One thread asks where the slots are. The others go on with what is known, if anything."""
        if self._is_stale and self._mapping.acquire(blocking=not self._owners):
            try:
                for node in list(self._known):
                    try:
                        if self._is_stale:
                            self._read_map(node)
                        return
                    except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
                        self._known.append(self._known.pop(0))
                        failure = error
                raise failure
            finally:
                self._mapping.release()

    def _read_map(self, node: Address) -> None:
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
        with self._sparing(address):
            connection: Any = self._pools[address].get_connection()
            try:
                yield connection
            except BaseException:
                connection.disconnect()  # Replies may be on their way.
                raise
            finally:
                self._pools[address].release(connection)

    @contextmanager
    def _sparing(self, address: Address) -> Iterator[None]:
        """After a timeout, one request in a while waits for the node, and the rest fail at once."""
        if address in self._silent:
            if time.monotonic() < self._silent.get(address, 0):
                raise _SilentError("{}:{} is not answering".format(*address))
            self._silent[address] = time.monotonic() + _SECONDS_TO_ANSWER
        with self._blaming(address):
            yield
        self._silent.pop(address, None)

    @contextmanager
    def _blaming(self, address: Address) -> Iterator[None]:
        """The error goes on through the connections to other nodes, which are not to blame."""
        try:
            yield
        except _SilentError:
            raise
        except exceptions.TimeoutError as error:
            self._silent[address] = time.monotonic() + _SECONDS_TO_CONNECT
            raise _SilentError(str(error)) from None

    @contextmanager
    def _translated(self) -> Iterator[None]:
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
