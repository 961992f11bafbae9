"""A private network of hosts, each a Linux network namespace, that can be partitioned.

The hosts are joined by a bridge in a namespace of its own. Nothing has a route to the outside.
"""

import ctypes
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

_CLONE_NEWNET = 0x40000000
#: This range is reserved for examples, so no real host has one of its addresses.
_SUBNET = "192.0.2"


class Host:
    def __init__(self, stack, address):
        self.address = address
        self.namespace = f"nearsift-{secrets.token_hex(4)}"
        _run(f"ip netns add {self.namespace}")
        stack.callback(_run, f"ip netns delete {self.namespace}")
        self.run("ip link set lo up")

    def run(self, command):
        _run(f"ip netns exec {self.namespace} {command}")

    @contextmanager
    def entered(self):
        """Move this thread to the host. The sockets, threads and processes it makes stay there."""
        with (
            Path("/proc/thread-self/ns/net").open("rb") as previous,
            Path("/run/netns", self.namespace).open("rb") as namespace,
        ):
            _set_namespace(namespace)
            try:
                yield
            finally:
                _set_namespace(previous)

    def has_undelivered_data(self):
        """Does any TCP socket, even a closed one, still have data to deliver?"""
        with self.entered():
            _heading, *sockets = Path("/proc/thread-self/net/tcp").read_text().splitlines()
        send_queues = (line.split()[4].partition(":")[0] for line in sockets)
        return any(int(size, 16) for size in send_queues)


class PrivateNetwork:
    def __init__(self, stack):
        self._stack = stack
        self._hosts = []
        #: The host of the bridge. No partition cuts it off.
        self.switch = Host(stack, f"{_SUBNET}.254")
        self.switch.run("ip link add bridge0 up type bridge")
        self.switch.run(f"ip address add {self.switch.address}/24 dev bridge0")

    def add_host(self):
        number = len(self._hosts) + 1
        host = Host(self._stack, f"{_SUBNET}.{number}")
        self.switch.run(f"ip link add port{number} type veth peer name eth0 netns {host.namespace}")
        self.switch.run(f"ip link set port{number} master bridge0 up")
        host.run(f"ip address add {host.address}/24 dev eth0")
        host.run("ip link set eth0 up")
        self._hosts.append(host)
        return host

    @contextmanager
    def partitioned(self, one_side, other_side):
        """Silently drop every packet between the two sides. Hosts on neither side reach both."""
        directions = ((one_side, other_side), (other_side, one_side))
        with ExitStack() as healing:
            for receivers, senders in directions:
                addresses = ",".join(sender.address for sender in senders)
                for receiver in receivers:
                    receiver.run(
                        "nft add table ip partition ; "
                        "add chain ip partition input { type filter hook input priority 0 ; } ; "
                        f"add rule ip partition input ip saddr {{ {addresses} }} drop"
                    )
                    healing.callback(receiver.run, "nft delete table ip partition")
            yield


@contextmanager
def private_network():
    """Yield a network with no hosts yet, and keep this thread on its switch meanwhile."""
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("network namespaces need root on Linux")
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need ip and nft (apt install iproute2 nftables)")
    with ExitStack() as stack:
        try:
            network = PrivateNetwork(stack)
            network.switch.run("nft list ruleset")
        except RuntimeError as error:
            pytest.skip(f"network namespaces are not allowed here: {error}")
        with network.switch.entered():
            yield network


def _run(command):
    done = subprocess.run(command.split(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command}: {done.stderr}")


def _set_namespace(file):
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns failed")
