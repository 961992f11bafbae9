"""Running the steps of a job, with progress, and without the tasks that an earlier run finished."""

import hashlib
import tempfile
import threading
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.index.corpus.running.budget import Budget, Resources
from nearsift.index.corpus.running.workspace import Workspace, resumable, version
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.runtime import memory
from nearsift.index.runtime.threads import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
#: Calls a function on each item, and yields the results in the items' order.
Execute = Callable[[Callable[[Any], Any], Sequence[Any]], Generator[Any, None, None]]

#: Freed memory is given back before a task only if the heap is this many times the task's share.
_SHARES_BEFORE_RELEASE = 2


class Task(NamedTuple):
    """What a task's function gets, before its item."""

    work: Workspace
    #: Unique to the task. The files that it writes should have names that start with this.
    name: str
    #: The bytes of memory that it may use.
    share: int

    def allocator(self) -> Callable[[int, DTypeLike], NDArray[Any]]:
        """Return a maker of zeroed arrays. Past a quarter of the share, it maps them to files."""
        return _Allocator(self.work, self.share // 4)

    def complete(self, pauses: Generator[None, None, Result]) -> Result:
        """Run a generator to its end and return its value. The task can stop at each pause."""
        while True:
            self.work.check()
            try:
                next(pauses)
            except StopIteration as end:
                value: Result = end.value
                return value


class Runner:
    def __init__(
        self,
        work: Workspace,
        budget: Budget,
        execute: Execute,
        progress: Progress = unwatched,
        suffix: str = "",
    ) -> None:
        self.work = work
        self.budget = budget
        self.progress = progress
        #: What the user should be told of how the job ran.
        self.remarks: list[str] = []
        self._execute = execute
        #: It is added to the name of every step.
        self._suffix = suffix

    def named(self, name: str) -> "Runner":
        """Return a runner whose steps have other names, so that a job can run a step twice."""
        return Runner(
            self.work, self.budget, self._execute, self.progress, f"{self._suffix}-{name}"
        )

    def in_this_thread(self) -> "Runner":
        """Return a runner that does one task at a time, here, with all the threads' memory."""
        budget = self.budget.for_one_thread()
        execute = partial(_on_threads, self.work, budget)
        return Runner(self.work, budget, execute, self.progress, self._suffix)

    def depend_on(self, outside: bytes) -> None:
        """Let later steps resume only if something that the job does not control is unchanged."""
        self._suffix = "-" + hashlib.blake2b(outside, digest_size=8).hexdigest()

    def discard(self, step: str) -> None:
        """Delete the files that a step's tasks wrote. Their results are still remembered."""
        self.work.discard(step + self._suffix)

    def run(
        self,
        step: str,
        label: str,
        function: Callable[[Task, Item], Result],
        items: Sequence[Item],
        kind: type[Result],
        check: Callable[[Result], object] = lambda _: None,
        still_holds: Callable[[Result], bool] = lambda _: True,
    ) -> list[Result]:
        """Run a task for each item, and return the results in order.

        `function` and the items must pickle, and msgspec must be able to encode `kind`. Results
        should be small: large ones belong in work files.

        `check` sees each result in order, and may raise an error to end the job early. A result of
        an earlier run is used only if it `still_holds`.
        """
        tasks = [
            Task(self.work, f"{step}{self._suffix}/{number}", self.budget.share)
            for number in range(len(items))
        ]
        earlier = {}
        for task in tasks:
            if self.work.durable and self.work.exists(_result_name(task)):
                with self.work.open(_result_name(task)) as file:
                    result = msgspec.msgpack.decode(file.read(), type=kind)
                if still_holds(result):
                    earlier[task.name] = result
        waiting = [each for each in zip(tasks, items, strict=True) if each[0].name not in earlier]
        results = []
        with (
            self.progress(label, len(tasks)) as advance,
            closing(self._execute(partial(_perform, function), waiting)) as fresh,
        ):
            for task in tasks:
                results.append(earlier[task.name] if task.name in earlier else next(fresh))
                check(results[-1])
                advance(1)
            next(fresh, None)
        return results


@contextmanager
def running(
    resources: Resources, job: object = None, progress: Progress = unwatched, shared: str = "."
) -> Iterator[Runner]:
    """Start a job. It resumes only if `job` has the same `repr` as it had before.

    `shared` is a folder that a cluster's workers can reach, for use if there is no work directory.
    """
    with ExitStack() as stack:
        execute: Execute | None = None
        if resources.scheduler is None:
            budget = Budget.for_threads(resources.memory, resources.threads or usable_cores())
        else:
            from nearsift.index.corpus.running.cluster import Cluster

            cluster = stack.enter_context(closing(Cluster(resources.scheduler)))
            budget = cluster.budget(resources.memory)
            execute = cluster.execute
        remarks: list[str] = []
        if resources.work_dir is not None:
            # How a step is cut into tasks depends on the share, and on nothing else in the budget.
            identity = hashlib.blake2b(ascii((version(), job, budget.share)).encode()).hexdigest()
            work = stack.enter_context(resumable(resources.work_dir, identity, remarks))
        elif resources.scheduler is not None:
            folder = tempfile.TemporaryDirectory("", ".nearsift-", shared, True)
            work = Workspace(Path(stack.enter_context(folder)).absolute())
        else:
            work = stack.enter_context(closing(Workspace(held=budget.held)))
        if resources.scheduler is not None:
            cluster.check_sees(work.folder())
        runner = Runner(work, budget, execute or partial(_on_threads, work, budget), progress)
        runner.remarks += remarks
        try:
            yield runner
        except BaseException as error:
            if resources.work_dir is not None and not isinstance(error, GeneratorExit):
                error.add_note("The same command resumes the job, if its inputs are unchanged.")
            raise


def _result_name(task: Task) -> str:
    return "results/" + task.name.replace("/", "-")


def _perform(function: Callable[[Task, Item], Result], assigned: tuple[Task, Item]) -> Result:
    task, item = assigned
    memory.release_above(_SHARES_BEFORE_RELEASE * task.share)
    result = function(task, item)
    if task.work.durable:
        task.work.write(_result_name(task), msgspec.msgpack.encode(result))
    return result


def _on_threads(
    work: Workspace, budget: Budget, function: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[Any, None, None]:
    if budget.threads == 1 or len(items) <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(budget.threads, "nearsift-task")
    try:
        yield from pool.map(function, items)
    except BaseException:
        work.stop()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _Allocator:
    def __init__(self, work: Workspace, room: int) -> None:
        self._work = work
        self._room = room
        self._lock = threading.RLock()

    def __call__(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        self._work.check()
        size = count * np.dtype(dtype).itemsize
        if size > self._room:
            return self._work.mapped_zeros(count, dtype)
        array = np.zeros(count, dtype)
        self._change_room(-size)
        weakref.finalize(array, self._change_room, size)
        return array

    def _change_room(self, size: int) -> None:
        with self._lock:
            self._room += size
