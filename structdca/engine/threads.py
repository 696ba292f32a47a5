"""Independent jobs on this machine's cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_NAME = "structdca"


def core_count() -> int:
    """The cores that this process may use, capped by OMP_NUM_THREADS. It is 1 inside `in_threads`."""
    if threading.current_thread().name.startswith(_THREAD_NAME):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(cap)), 1) if cap.isdecimal() else cores


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """For jobs that already fill the cores, where BLAS's own threads would only compete with them."""
    return _thread_pools().limit(limits=1, user_api="blas")


def in_threads(job: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True) -> list[Result]:
    """The job's result for each item, in order."""
    items = list(items)
    count = min(core_count(), len(items)) if worthwhile else 1
    if count < 2:
        return [job(item) for item in items]
    with ThreadPoolExecutor(count, _THREAD_NAME) as pool:
        return list(pool.map(job, items))
