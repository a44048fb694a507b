"""Fits in several threads, as scikit-learn, Dask or a web server may run them."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import small_data
from threadpoolctl import threadpool_info

import curvesift as cs
from curvesift.progress import keep_moving
from curvesift.threads import cores, two_at_a_time


@pytest.fixture
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.slow
def test_threads_get_their_own_answers_and_leave_blas_as_it_was(fit, frequent_switches):
    def probabilities(seed):
        model = cs.Model(slab_scale=1 + seed % 2)
        return cs.fit(small_data(seed, strength=0.3), "y", model=model).inclusion

    with ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        together = list(pool.map(probabilities, range(16)))
        assert [library for library in before if library not in threadpool_info()] == []
    np.testing.assert_allclose(together, [probabilities(seed) for seed in range(16)], atol=1e-9)


def slow_square(seconds):
    """Returns work that is long enough to be shared out, and the threads that it ran in."""

    def work(number):
        threads.append(threading.get_ident())
        time.sleep(seconds if number == 0 else 0.05)
        return number**2

    threads = []
    return work, threads


@pytest.mark.parametrize("seconds", [0, 0.6])
def test_only_long_work_is_shared_between_two_threads(seconds):
    work, threads = slow_square(seconds)
    assert list(two_at_a_time(work, range(5))) == [0, 1, 4, 9, 16]
    assert len(set(threads)) == (3 if seconds and cores() > 1 else 1)


def test_an_error_in_one_thread_ends_the_work_in_the_other():
    def work(number):
        time.sleep(0.6 if number == 0 else 0.1)
        if number == 1:
            raise cs.InputError("fold 1")
        for _ in range(1000 * (number > 1)):
            keep_moving()
            time.sleep(0.01)
        finished.append(number)

    finished = []
    with pytest.raises(cs.InputError, match="fold 1"):
        list(two_at_a_time(work, range(5)))
    assert finished == [0]
