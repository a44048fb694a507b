"""Work and memory that the default engine must not waste."""

import io
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from tqdm import tqdm

import curvesift as cs
from curvesift.infer.likelihoods.ascent import ascend
from curvesift.infer.likelihoods.ridge import Parameters, WorkingRegression, membership_of
from curvesift.infer.vem.regression import precision_beside_intercepts
from curvesift.progress import keep_moving, moving
from curvesift.terms import catalogue


class Parabola:
    """A likelihood whose bound is −x², and which proposes x + `step` wherever it stands."""

    def __init__(self, step):
        self.step, self.calls = step, 0

    def regress(self, parameters):
        self.calls += 1
        updated = Parameters(parameters.logs + self.step)
        return SimpleNamespace(bound=-(parameters.logs[0] ** 2), updated=updated)


def test_a_step_from_the_top_is_given_up_after_two_trials():
    likelihood = Parabola(0.01)
    parameters, _ = ascend(likelihood, Parameters(np.zeros(1)), 8)
    assert (parameters.logs[0], likelihood.calls) == (0, 3)


def test_a_step_that_overshoots_is_still_halved_until_it_gains():
    parameters, _ = ascend(Parabola(64.0), Parameters(np.array([-1.5])), 1)
    assert parameters.logs[0] == 0.5


@pytest.mark.parametrize("n_groups", [0, 4])
@pytest.mark.parametrize("n_ones", [0, 1])
def test_intercepts_are_integrated_out_as_by_a_dense_inverse(n_groups, n_ones):
    root = np.random.default_rng(0).normal(size=(12, 12))
    group = np.arange(12) % 4
    precision = root @ root.T * (group[:, None] == group)  # No noise links two groups.
    likelihood = SimpleNamespace(
        ones=np.ones((12, n_ones)), membership=membership_of(group, n_groups)
    )
    working = WorkingRegression(precision.__matmul__, root[:, :1], 1.0, 0.7)
    intercepts = np.hstack([np.eye(4)[group, :n_groups], likelihood.ones])
    cross = precision @ intercepts
    inner = intercepts.T @ cross + np.diag([0.7] * n_groups + [0.0] * n_ones)
    expected = precision - cross @ np.linalg.solve(inner, cross.T)
    found = precision_beside_intercepts(likelihood, working)(np.eye(12))
    np.testing.assert_allclose(found, expected, atol=1e-10)


def long_curve(points):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, points)).cumsum(axis=1) / points**0.5
    y = x[:, points // 3 : points // 2].mean(axis=1) + 0.05 * rng.normal(size=20)
    return xr.Dataset({"x": (("obs", "t"), x), "y": ("obs", y)}, {"t": np.arange(points)})


def test_a_long_grid_keeps_only_the_chosen_bases_and_gives_the_same_fit(monkeypatch):
    data = long_curve(12_000)
    cs.fit(long_curve(200), "y")  # So that no import is counted.
    tracemalloc.start()
    fit = cs.fit(data, "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000 * 12_000
    monkeypatch.setattr(catalogue, "_KEPT_POINTS", 12_000)
    xr.testing.assert_allclose(fit.predict(data), cs.fit(data, "y").predict(data))


def test_a_hidden_fit_redraws_the_bar_that_is_shown_without_counting():
    screen = io.StringIO()
    with moving(bar := tqdm(file=screen, mininterval=0)):
        bar.update()
        before = screen.tell()
        cs.fit(long_curve(50), "y", progress=False)
        assert screen.tell() > before
        assert bar.n == 1
    closed = screen.tell()
    keep_moving()
    assert screen.tell() == closed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_more_effects_than_one_sweep_admits_are_all_found(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1_000, 70)) + 0.5 * rng.normal(size=(1_000, 1))
    y = x[:, :60].sum(axis=1) + rng.normal(size=1_000)
    fit = cs.fit(cs.dataset({f"x{j}": own for j, own in enumerate(x.T)}, y=y), "y")
    assert fit.converged
    assert fit.inclusion.iloc[:60].min() > 0.99
    effects = [float(fit.coefficient(f"x{j}").estimate) for j in range(60)]
    np.testing.assert_allclose(effects, np.linalg.lstsq(x[:, :60], y)[0], atol=0.02)
