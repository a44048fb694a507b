"""How the fitting code uses the processor, and stays safe when fits run in several threads.

It offers the number of usable cores, a lock around NumPyro's global state, a context in which the
linear algebra library (BLAS) keeps to one thread, and a loop that runs two long fits at a time.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

# NumPyro keeps one stack of handlers for all threads. Hold this whenever a NumPyro model runs.
PROGRAM_LOCK = threading.RLock()
_BLAS_LOCK = threading.Lock()
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
# A quicker fit spends its time in Python, which runs one thread at a time.
_SECONDS_WORTH_A_THREAD = 0.5
# Work that kept more cores than this busy has threads of its own, as a sampler's chains are.
_ONE_CORE = 1.3

Item = TypeVar("Item")
Answer = TypeVar("Answer")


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


def two_at_a_time(work: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
    """As `map`, but if the first item shows that it pays, two threads share the others.

    More threads would mostly wait for Python's lock. After an error or Ctrl-C, work that is still
    running ends at its next call of `stop_if_abandoned`.
    """
    started, used = time.perf_counter(), time.process_time()
    yield work(items[0])
    seconds, used = time.perf_counter() - started, time.process_time() - used
    if cores() < 2 or seconds < _SECONDS_WORTH_A_THREAD or used > _ONE_CORE * seconds:
        yield from map(work, items[1:])
        return
    abandoned, context = threading.Event(), copy_context()
    context.run(_ABANDONED.set, abandoned)
    with single_threaded_blas(), ThreadPoolExecutor(2) as pool:
        try:
            yield from pool.map(lambda item: context.copy().run(work, item), items[1:])
        finally:
            abandoned.set()


def stop_if_abandoned() -> None:
    """Raise in a thread of `two_at_a_time` whose answer nobody waits for any more."""
    if (abandoned := _ABANDONED.get()) is not None and abandoned.is_set():
        raise CancelledError
