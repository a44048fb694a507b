"""How the engines use the processor, and share it with other threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# NumPyro keeps one stack of handlers for all threads. Hold this whenever a program runs.
PROGRAM_LOCK = threading.RLock()
_BLAS_LOCK = threading.Lock()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """On matrices of the engines' sizes, BLAS threads cost more than they give.

    The limit is the whole process's, so one thread at a time sets it and lifts it.
    """
    with ExitStack() as stack:
        if _BLAS_LOCK.acquire(blocking=False):
            stack.callback(_BLAS_LOCK.release)
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
