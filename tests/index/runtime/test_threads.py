import threading

import pytest

from nearsift.index.runtime.threads import Threads, slices


@pytest.mark.parametrize("count", [1, 2, 5])
def test_results_come_in_order(count):
    threads = Threads(count)
    assert threads.map(str, range(200)) == list(map(str, range(200)))
    parts = threads.map(lambda part: list(range(100))[part], slices(100, count))
    assert len(parts) == count
    assert [item for part in parts for item in part] == list(range(100))


def test_helpers_go_on_while_the_caller_does_something_else():
    done = threading.Semaphore(0)
    job = Threads(2).start(lambda n: done.release() or n, range(5))
    assert all(done.acquire(timeout=30) for _ in range(5))
    assert job.results() == list(range(5))


def test_a_caller_with_no_helper_leaves_nothing_for_later():
    done = []
    Threads(1).start(done.append, range(5)).work_until(3)
    assert done == list(range(5))


def test_a_helper_works_beside_the_caller_and_its_error_is_raised():
    both = threading.Barrier(2, timeout=30)
    caller = threading.current_thread()

    def work(_):
        both.wait()
        if threading.current_thread() is not caller:
            raise KeyError("helper")

    with pytest.raises(KeyError, match="helper"):
        Threads(2).map(work, [1, 2])
