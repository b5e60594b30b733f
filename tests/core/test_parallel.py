import threading
import time

import pytest

from geocov.core.support import parallel


@pytest.fixture(autouse=True)
def _two_threads(monkeypatch):
    monkeypatch.setattr(parallel, "_blas", lambda: (None, 2))


def test_one_caller_does_not_wait_behind_the_tasks_of_another():
    started, released, results = threading.Barrier(3), threading.Event(), []

    def blocked(_):
        started.wait(5)
        return released.wait(5)

    other = threading.Thread(target=lambda: results.extend(parallel.parallel_map(blocked, range(2))))
    other.start()
    started.wait(5)
    list(parallel.parallel_map(lambda _: released.set(), range(2)))
    other.join()
    assert results == [True, True]


def test_no_task_is_left_running_after_one_fails():
    begun, ended = threading.Event(), []

    def task(item):
        if item == 0:
            begun.wait(5)
            raise KeyError
        begun.set()
        time.sleep(0.05)
        ended.append(item)

    with pytest.raises(KeyError):
        list(parallel.parallel_map(task, range(100)))
    assert 1 in ended and len(ended) < 50
