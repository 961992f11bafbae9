"""Running tasks on Dask's distributed scheduler. This needs the extra [dask].

The workers share a file system with the command, so only names and counts cross the network.
"""

import logging
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from nearsift.index.corpus.running.budget import Budget
from nearsift.index.corpus.running.workspace import version
from nearsift.index.model.errors import NearsiftError, NotSupportedError, UnreachableError
from nearsift.index.runtime import compiling

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 120


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise NotSupportedError(
                "--scheduler needs Dask: pip install 'dask[distributed]', "
                "or nearsift's extra [dask]"
            ) from None
        logging.getLogger("distributed").setLevel(logging.ERROR)
        self._address = address
        self._killed_worker = distributed.KilledWorker
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError):
            raise UnreachableError(
                f"no Dask scheduler answers at {address}: give one like tcp://HOST:8786"
            ) from None

    def close(self) -> None:
        self._client.close()

    def budget(self, memory: int) -> Budget:
        """Wait for the first worker. Others may join or leave at any time."""
        if not self._client.nthreads():
            logging.getLogger("nearsift").warning("Waiting for a worker at %s.", self._address)
        try:
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise UnreachableError(
                f"the scheduler at {self._address} has no workers: start one with `dask worker`"
            ) from None
        threads = self._client.nthreads().values()
        return Budget.for_workers(memory, max(threads, default=1), sum(threads))

    def check_sees(self, folder: Path) -> None:
        """Refuse workers that cannot reach the work directory, or that run other code."""
        try:
            answers = self._client.run(_prepare, folder, on_error="return")
        except ImportError:
            answers = {"a worker": None}
        for worker, answer in answers.items():
            if isinstance(answer, OSError):
                continue  # It has just left.
            if not isinstance(answer, tuple) or answer[0] != version():
                raise NearsiftError(f"the worker {worker} needs the same version of nearsift")
            if not answer[1]:
                raise NearsiftError(
                    f"the worker {worker} cannot see {folder}: the inputs, the output and "
                    "--work-dir must be at the same paths on every machine"
                )

    def execute(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[Any, None, None]:
        if not items:
            return
        client = self._client
        name = f"nearsift-{uuid.uuid4().hex}"
        # The function may carry a long list of files. As a task's result it is sent only once to
        # each worker, and unlike scattered data it is made again if a worker dies.
        shared = client.submit(_Parcel(function).wrapped, key=f"{name}-function")
        futures = deque(
            client.submit(_call, shared, _Parcel(item), key=(name, number), priority=-number)
            for number, item in enumerate(items)
        )
        try:
            while futures:
                yield futures[0].result()
                futures.popleft()
        except self._killed_worker:
            raise NearsiftError(
                "several workers died on one task: --memory may be more than a worker has"
            ) from None
        except CancelledError:
            raise UnreachableError(f"the scheduler at {self._address} was lost") from None
        finally:
            if futures and client.status == "running":
                client.cancel(list(futures))


class _Parcel:
    """Hides a value from Dask, which would search lists and tuples for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def wrapped(self) -> "_Parcel":
        return self


def _call(function: _Parcel, item: _Parcel) -> Any:
    compiling.compile_missing(logging.getLogger(__name__).warning)
    return function.value(item.value)


def _prepare(folder: Path) -> tuple[str, bool]:
    return version(), folder.is_dir()
