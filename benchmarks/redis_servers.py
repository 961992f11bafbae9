"""Real Redis servers and clusters on loopback, for the benchmarks and the tests."""

import functools
import itertools
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

_SLOTS = 16_384


def until(condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(redis.RedisError):
            if condition():
                return
        time.sleep(0.02)
    raise TimeoutError


class Node:
    def __init__(
        self,
        stack: ExitStack,
        program: str,
        clustered: bool,
        *options: str,
        host: str = "127.0.0.1",
    ) -> None:
        """Another `host` is for a node that is started in a test's own network namespace."""
        with socket.create_server((host, 0)) as first, socket.create_server((host, 0)) as second:
            self.port = first.getsockname()[1]
            self.bus = second.getsockname()[1]
        self.host = host
        self.url = f"redis://{host}:{self.port}"
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self._command = [
            program,
            "--bind",
            host,
            "--port",
            str(self.port),
            "--dir",
            folder,
            "--save",
            "",
            *options,
        ]
        if clustered:
            self._command += [
                "--cluster-enabled",
                "yes",
                "--cluster-port",
                str(self.bus),
                "--cluster-node-timeout",
                "1500",
                "--repl-diskless-sync-delay",
                "0",
            ]
        self._client = stack.enter_context(
            redis.Redis(host, self.port, protocol=2, retry=Retry(NoBackoff(), 0))
        )
        stack.callback(self.kill)
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        until(lambda: self.ask("PING"))

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def ask(self, *words: object) -> Any:
        return self._client.execute_command(*words)

    def is_in_step(self) -> bool:
        """Does it see a whole cluster, and, if it is a replica, have its primary's data?"""
        linked = self.ask("INFO", "replication").get("master_link_status", "up") == "up"
        return linked and b"cluster_state:ok" in self.ask("CLUSTER", "INFO")


@contextmanager
def single(*options: str, program: str = "redis-server") -> Iterator[Node]:
    with ExitStack() as stack:
        yield Node(stack, program, False, *options)


@contextmanager
def cluster(
    primaries: int, replicated: bool = False, program: str = "redis-server"
) -> Iterator[list[Node]]:
    """The primaries, and then, if asked, a replica of each in the same order."""
    with ExitStack() as stack:
        nodes = [Node(stack, program, True) for _ in range(primaries * (1 + replicated))]
        form_cluster(nodes, primaries)
        yield nodes


def form_cluster(nodes: list[Node], primaries: int, first_slots: Sequence[int] = ()) -> None:
    """Share the slots among the first nodes. The others become their replicas, in turn.

    The shares are equal, unless `first_slots` says where each begins.
    """
    starts = first_slots or [_SLOTS * at // primaries for at in range(primaries)]
    bounds = [*starts, _SLOTS]
    for at, node in enumerate(nodes[:primaries]):
        node.ask("CLUSTER", "ADDSLOTSRANGE", bounds[at], bounds[at + 1] - 1)
        node.ask("CLUSTER", "SET-CONFIG-EPOCH", at + 1)
    for node in nodes[1:]:
        nodes[0].ask("CLUSTER", "MEET", node.host, node.port, node.bus)
    for primary, replica in zip(itertools.cycle(nodes[:primaries]), nodes[primaries:]):
        until(
            functools.partial(replica.ask, "CLUSTER", "REPLICATE", primary.ask("CLUSTER", "MYID"))
        )
    replicas = len(nodes) - primaries
    until(
        lambda: all(
            node.is_in_step() and node.ask("CLUSTER", "NODES").count(b"slave") == replicas
            for node in nodes
        )
    )
