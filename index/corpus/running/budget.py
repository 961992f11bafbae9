"""What a job may use, and how its memory is divided."""

from typing import NamedTuple

DEFAULT_MEMORY = 10**9
#: What a process takes before it does any work: Python, numpy and the kernels.
_BASE = 80 * 2**20
#: With less than this for each, fewer threads run.
_SHARE_FOR_A_THREAD = 48 * 2**20
_LEAST_SHARE = 4 * 2**20
#: A smaller budget is accepted, but cannot be kept.
LEAST_MEMORY = 150 * 10**6


class Resources(NamedTuple):
    """What a job may use."""

    #: In bytes. On a cluster, it is for each worker process.
    memory: int = DEFAULT_MEMORY
    #: With one, an unfinished job resumes.
    work_dir: str | None = None
    #: The address of a Dask scheduler.
    scheduler: str | None = None
    #: By default, one for each core.
    threads: int | None = None


class Budget(NamedTuple):
    """Sizes are in bytes."""

    threads: int
    #: What one task may use.
    share: int
    #: Work files stay in memory until together they are this large.
    held: int
    is_cluster: bool = False

    def for_one_thread(self) -> "Budget":
        share = self.share if self.is_cluster else self.share * self.threads
        return self._replace(threads=1, share=share)

    @classmethod
    def for_threads(cls, memory: int, cores: int) -> "Budget":
        usable = max(0, memory - _BASE)
        held = usable // 4
        threads = max(1, min(cores, (usable - held) // _SHARE_FOR_A_THREAD))
        return cls(threads, max(_LEAST_SHARE, (usable - held) // threads), held)

    @classmethod
    def for_workers(cls, memory: int, threads_each: int, threads: int) -> "Budget":
        """Each worker process of a cluster gets `memory`, and divides it among its threads."""
        return cls(threads, max(_LEAST_SHARE, (memory - 2 * _BASE) // threads_each), 0, True)
