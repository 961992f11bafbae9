import threading

import pytest

from index.threads import Threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_results_come_in_order(count):
    threads = Threads(count)
    assert threads.map(str, range(200)) == list(map(str, range(200)))
    parts = threads.split(lambda part: list(range(100))[part], 100, least=30)
    assert len(parts) == min(count, 3)
    assert [item for part in parts for item in part] == list(range(100))


def test_a_helper_works_beside_the_caller_and_its_error_is_raised():
    both, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def work(_):
        both.wait()
        if threading.current_thread() is not caller:
            raise KeyError("helper")

    with pytest.raises(KeyError, match="helper"):
        Threads(2).map(work, [1, 2])
