"""Which node is the primary of each slot. A single Redis counts as the primary of them all."""

import threading
from typing import Any

from redis import exceptions

from nearsift.index.model.errors import StorageError
from nearsift.index.storage.redis.connections import Connections
from nearsift.index.storage.redis.layout import SLOTS
from nearsift.index.storage.redis.url import Address


class Topology:
    def __init__(self, connections: Connections, seed: Address) -> None:
        self._connections = connections
        self._seed = seed
        #: The primary node of each slot.
        self.owners: list[Address] = []
        self.is_cluster = False
        #: Every node that can be asked where the slots are, in the order of asking.
        self._known = [seed]
        self._is_stale = True
        self._should_ask_another = False
        self._refresh_lock = threading.Lock()

    def note_move(self, slot: int, owner: Address) -> None:
        self.owners[slot] = owner
        self._is_stale = True

    def note_failure(self) -> None:
        """Have the next refresh ask a different node.

        The node that was asked last may be cut off from the cluster, and know of no failover.
        """
        self._should_ask_another = True
        self._is_stale = True

    def refresh(self) -> None:
        """Ask where the slots are, if what we know may be out of date.

        Only one thread asks. The others go on with the old answer, or wait if there is none yet.
        """
        if self._is_stale and self._refresh_lock.acquire(blocking=not self.owners):
            try:
                if self._is_stale:
                    self._ask_in_turn()
            finally:
                self._refresh_lock.release()

    def _ask_in_turn(self) -> None:
        if self._should_ask_another:
            self._should_ask_another = False
            self._ask_last(self._known[0])
        failures = []
        for node in sorted(self._known, key=self._connections.is_silent):
            try:
                self._read_slots(node)
            except (exceptions.ConnectionError, exceptions.TimeoutError) as error:
                self._ask_last(node)
                failures.append(error)
            else:
                return
        raise failures[-1]

    def _ask_last(self, node: Address) -> None:
        self._known.remove(node)
        self._known.append(node)

    def _read_slots(self, node: Address) -> None:
        # INFO also gives the mode, but an ACL may deny it. No ACL can deny HELLO.
        mode = fields(self._connections.ask(node, "HELLO")).get(b"mode")
        if mode == b"sentinel":
            raise StorageError("the Redis URL names a Sentinel: give the URL of the primary")
        owners = [node] * SLOTS
        members = [node, self._seed]
        if mode == b"cluster":
            for first, last, *nodes in self._connections.ask(node, "CLUSTER", "SLOTS"):
                found = [self._address(node, *each) for each in nodes]
                owners[first : last + 1] = [found[0]] * (last + 1 - first)
                members += found
        self.is_cluster = mode == b"cluster"
        self.owners = owners
        # The old order is kept, so that repeated failures go round all the nodes.
        still_known = [each for each in self._known if each in members]
        self._known = list(dict.fromkeys([node, *still_known, *members]))
        self._is_stale = False

    def _address(self, asked: Address, host: bytes | None, port: int, *more: Any) -> Address:
        """Read one node of CLUSTER SLOTS. `more` is its id, then its other names if it has any."""
        address = ((host or b"").decode() or asked[0], port)
        other_names = fields(more[1]) if len(more) > 1 else {}
        if host_name := other_names.get(b"hostname"):
            self._connections.note_host_name(address, host_name.decode())
        return address


def fields(reply: list[Any]) -> dict[bytes, Any]:
    """Read a reply in which names and values alternate."""
    return dict(zip(reply[::2], reply[1::2], strict=True))
