"""Fits in several threads, as scikit-learn, Dask or a web server may run them."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import small_data
from threadpoolctl import threadpool_info

import curvesift as cs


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
