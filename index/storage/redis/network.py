"""Commands to one Redis or a cluster, in rounds of one pipeline to each node.

redis-py provides the connections, but its cluster pipeline is not used. WAIT, which waits for the
replicas, covers only the writes made on its own connection. That pipeline would send it to any
node.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from redis import exceptions

from nearsift.index.model.errors import StorageError, StorageFullError, shorten
from nearsift.index.storage.redis.connections import Connections
from nearsift.index.storage.redis.scripts import Script
from nearsift.index.storage.redis.topology import Topology
from nearsift.index.storage.redis.url import Address, parse

_MILLISECONDS_FOR_REPLICAS = 2000
#: How long a command is retried while its slot is moving between nodes.
_SECONDS_OF_RESHARDING = 15


#: The reply to a command whose keys are on two nodes because their slot is half moved.
SPLIT = object()


class Command(NamedTuple):
    slot: int
    #: The command and its arguments. A script is given as a Script, then its number of keys.
    words: Sequence[Any]


class Network:
    def __init__(self, url: str, replicas: int) -> None:
        """This does not connect yet. `replicas` is how many must confirm an acknowledged write."""
        parsed = parse(url)
        self.place = "Redis on {}:{}".format(*parsed.address)
        self.replicas = replicas
        self._connections = Connections(parsed)
        self._topology = Topology(self._connections, parsed.address)

    def close(self) -> None:
        self._connections.close()

    @property
    def is_cluster(self) -> bool:
        return self._refreshed().is_cluster

    def primaries(self) -> list[Address]:
        return sorted(set(self._refreshed().owners))

    def owners(self) -> Sequence[Address]:
        """Return the primary of each slot."""
        return self._refreshed().owners

    def ask(self, address: Address, *words: Any) -> Any:
        """Send a command that has no key to one node."""
        with self._translated():
            return self._connections.ask(address, *words)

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
                self._topology.note_failure()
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
            self._topology.refresh()
            by_node: defaultdict[Address, list[int]] = defaultdict(list)
            for at, redirect in waiting.items():
                by_node[redirect or self._topology.owners[commands[at].slot]].append(at)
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
            self._topology.note_move(slot, target)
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
        if acknowledged and self.replicas:
            wait.append(("WAIT", self.replicas, _MILLISECONDS_FOR_REPLICAS))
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
                connection = stack.enter_context(self._connections.borrow(node))
                connection.send_packed_command(connection.pack_commands(lines + wait))
                sent.append((node, connection, len(lines + wait), places))
            for node, connection, count, places in sent:
                with self._connections.noting_timeout(node):
                    read = [_reply(connection) for _ in range(count)]
                answers[node] = [read[place] for place in places]
                _check_permitted(read[: count - len(wait)])
                wrote = not all(isinstance(each, Exception) for each in answers[node])
                if wait and wrote:
                    self._check_replicated(node, read[-1])
        return answers

    def _check_replicated(self, node: Address, reply_to_wait: int | Exception) -> None:
        host, port = node
        if isinstance(reply_to_wait, Exception):
            raise StorageError(
                f"Redis on {host}:{port} refused WAIT, which --replicas needs: "
                + shorten(str(reply_to_wait), 200)
            )
        if reply_to_wait < self.replicas:
            raise StorageError(f"too few replicas of {host}:{port} have the write")

    def _refreshed(self) -> Topology:
        with self._translated():
            self._topology.refresh()
        return self._topology

    @contextmanager
    def _translated(self) -> Iterator[None]:
        """Turn the errors of redis-py into ours."""
        try:
            yield
        except exceptions.RedisError as error:
            if isinstance(error, exceptions.OutOfMemoryError):
                raise StorageFullError("Redis is out of memory") from error
            self._topology.note_failure()
            raise StorageError(f"Redis cannot serve this: {shorten(str(error), 200)}") from error


def _check_permitted(replies: Sequence[Any]) -> None:
    """Raise the first denial. A denied SCRIPT LOAD or ASKING makes the next command fail too."""
    for reply in replies:
        if isinstance(reply, exceptions.NoPermissionError):
            raise reply


def _reply(connection: Any) -> Any:
    try:
        return connection.read_response()
    except exceptions.ResponseError as error:
        return error
