"""How the fitting code uses the processor, and stays safe when fits run in several threads.

It offers the number of usable cores, a lock around NumPyro's global state, and a context in which
the linear algebra library (BLAS) keeps to one thread.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# NumPyro keeps one stack of handlers for all threads. Hold this whenever a NumPyro model runs.
PROGRAM_LOCK = threading.RLock()
_BLAS_LOCK = threading.Lock()


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, since on matrices as small as ours more threads are slower.

    The limit applies to the whole process. So only the first caller sets and lifts it, and any that
    enters meanwhile goes ahead without waiting.
    """
    with ExitStack() as stack:
        if _BLAS_LOCK.acquire(blocking=False):
            stack.callback(_BLAS_LOCK.release)
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
