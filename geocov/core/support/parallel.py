"""Threads over blocks of work, with BLAS held to one thread so that the two do not compete."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the thread pools are listed)

from .feedback import checkpoint

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_own = threading.local()
_holders = 0
_limit: Any = None
_serial = contextvars.ContextVar("geocov_serial", default=False)


@lru_cache(maxsize=1)
def _blas() -> tuple[Any, int]:
    """The BLAS controller and the threads allowed. Without threadpoolctl, BLAS does the threading."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None, 1
    controller = ThreadpoolController().select(user_api="blas")
    return controller, min((pool["num_threads"] for pool in controller.info()), default=os.cpu_count() or 1)


def _pool() -> ThreadPoolExecutor:
    """Kept, because a fit's tasks last milliseconds, which is as long as a new thread takes to get going.

    Each calling thread has its own, so none waits behind tasks that wait for it. A forked child starts anew.
    """
    if getattr(_own, "key", None) != (key := (os.getpid(), _blas()[1])):
        _own.key, _own.pool = key, ThreadPoolExecutor(key[1], thread_name_prefix="geocov")
    return _own.pool


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS, and on small matrices their idle threads slow each other many times over."""
    global _holders, _limit
    with _lock:
        controller = _blas()[0]
        _holders += 1
        if _holders == 1 and controller is not None:
            _limit = controller.limit(limits=1)
            _release(controller)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0 and controller is not None:
                _limit.restore_original_limits()
                _release(controller)


def _release(controller: Any) -> None:
    """Recent threadpoolctl ignores every thread but the first that set a limit, until that one lets go."""
    for library in controller.lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def serial() -> Iterator[None]:
    """Start no threads inside the block, for callers that are parallel themselves."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], lazily: bool = False, most: int | None = None
) -> Iterator[Result]:
    """Yield `function` of each item, in order. `lazily` keeps just ahead of the caller, for large results.

    With `most`, no more than that many are under way at once.
    """

    def run(item: Item) -> Result:
        checkpoint()
        with serial():
            return function(item)

    with single_threaded_blas():
        workers = min(_blas()[1], len(items))
        if workers < 2 or _serial.get():
            yield from map(run, items)
            return
        context, pool, started = contextvars.copy_context(), _pool(), deque[Future[Result]]()
        try:
            for item in items:
                started.append(pool.submit(context.copy().run, run, item))
                if (lazily and len(started) > workers + 1) or len(started) == most:
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            running = [future for future in started if not future.cancel()]
            # The garbage collector may close this from one of those very tasks.
            if not _serial.get():
                wait(running)


def at_once(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of tasks that do not depend on each other."""
    return list(parallel_map(lambda task: task(), tasks))
