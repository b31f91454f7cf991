"""How the cores are shared out."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_users = 0


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The matrices are small, and results must not depend on the core count. Threads may overlap in here."""
    global _users
    with _LOCK:
        if not _users:
            _LIMIT.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _LIMIT.close()


def on_all_cores[Item, Result](work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in threads, in order. An error or Ctrl-C cancels the items not yet begun."""
    pool = ThreadPoolExecutor(core_count())
    try:
        with single_threaded_blas():
            return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
