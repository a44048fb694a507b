"""The paper's method against the results of its authors' R code."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import curvesift as cs
from curvesift.data.outcome import Roles
from curvesift.data.table import read_table
from curvesift.infer.choosing.gcv import elbow
from curvesift.infer.paper.engine import run_mean_field
from curvesift.infer.problem import Problem
from curvesift.model.families import family_named
from curvesift.results.fit import result_of
from curvesift.terms.prepare import Preparer
from curvesift.terms.statistics import summarise

MODEL = cs.Model.paper(noise_prior=(0.1, 0.1))
BEST = {
    5: ("1101111", 2.187921),
    6: ("0001011", 2.176226),
    10: ("0111111", 2.024173),
    12: ("1011011", 1.959832),
}


@pytest.fixture(scope="module")
def sugar(data_dir):
    return cs.datasets.load_sugar()


def paper_fit(sugar, starts, n_basis=6):
    starts = [[int(digit) for digit in start] for start in starts]
    method = cs.MeanField(starts=starts, initial_lambda2=100, tol=1e-3, max_iter=500)
    return cs.fit(sugar, "ash", model=MODEL, n_basis=n_basis, method=method)


def test_the_published_sugar_result(sugar):
    fit = paper_fit(sugar, ["0001011"])
    assert fit.selected == ["ex290", "ex325", "ex340"]
    assert fit.metrics["adjusted_r2"] == pytest.approx(0.8464, abs=5e-5)
    assert fit.metrics["gcv"] == pytest.approx(2.176, abs=5e-4)
    assert fit.metrics["elbo"] == pytest.approx(-524.106, abs=5e-4)
    assert fit.converged and not fit.warnings


@pytest.mark.parametrize("start", ["0001011", "1111111"])
def test_sugar_parameters_match_the_authors(sugar, reference_dir, start):
    reference = json.loads((reference_dir / "sugar" / f"fit_{start}.json").read_text())
    matrix = np.loadtxt(reference_dir / "sugar" / "W.csv", delimiter=",")
    fit = paper_fit(sugar, [start])
    np.testing.assert_allclose(fit.design.matrix, matrix, atol=3e-5 * np.abs(matrix).max())
    largest = np.abs(reference["mu_b"]).max()
    coefficients = result_of(fit).posterior.estimate.coefficients
    np.testing.assert_allclose(coefficients, reference["mu_b"], atol=5e-4 * largest)
    np.testing.assert_allclose(fit.params["lambda2"], reference["lambda2"], rtol=1e-3)
    assert fit.metrics["sweeps"] == reference["sweeps"]


@pytest.mark.slow
def test_gcv_of_each_basis_size_and_their_elbow(sugar):
    scores = {k: paper_fit(sugar, [start], k).metrics["gcv"] for k, (start, _) in BEST.items()}
    assert scores == pytest.approx({k: gcv for k, (_, gcv) in BEST.items()}, abs=1e-4)
    assert elbow(scores) == 6


@pytest.mark.slow
def test_a_list_of_sizes_goes_through_the_elbow(sugar):
    fit = paper_fit(sugar, [start for start, _ in BEST.values()], list(BEST))
    scores = fit.settings["gcv_by_n_basis"]
    assert list(scores) == list(BEST)
    assert set(fit.settings["n_basis"].values()) == {elbow(scores)}
    assert fit.metrics["gcv"] == scores[elbow(scores)]


def test_near_equal_starts_that_disagree_are_reported(sugar):
    with pytest.warns(cs.CurvesiftWarning, match="disagree about 'ex305'"):
        paper_fit(sugar, ["0001011", "0001111"])


@pytest.mark.slow
@pytest.mark.parametrize(("study", "size", "noise"), [("study2", 7, 0.05), ("study3", 6, 0.1)])
def test_simulated_studies_select_as_the_authors_do(reference_dir, study, size, noise):
    folder = reference_dir / study
    reference = json.loads((folder / "fit.json").read_text())
    matrix, y = (np.loadtxt(folder / name, delimiter=",") for name in ("W.csv", "y.csv"))
    blocks = np.split(matrix, matrix.shape[1] // size, axis=1)
    data = xr.Dataset({f"x{j}": (("obs", "t"), block) for j, block in enumerate(blocks)})
    if study == "study3":
        scalars = np.loadtxt(folder / "scalars.csv", delimiter=",")
        data = data.assign(s1=("obs", scalars[:, 0]), s2=("obs", scalars[:, 1]))
    preparer = Preparer(
        read_table(data.assign(y=("obs", y)), Roles("y"), family_named().read), None, True
    )
    prepared = preparer.prepare(preparer.alternatives({}, [size], "paper"))[0]
    # The reference gives W rather than the curves, so it takes the place of the curves' columns.
    matrix = np.hstack([matrix, prepared.design.matrix[:, matrix.shape[1] :]])
    design = replace(prepared.design, matrix=matrix)
    prepared = replace(prepared, design=design, statistics=summarise(matrix, y))
    sweeps = reference["sweeps"]
    engine = cs.MeanField(starts=1, initial_noise_variance=noise, tol=1e-9, max_iter=sweeps)
    posterior = run_mean_field(engine, Problem(cs.Model.paper(), prepared), 0)
    chances = np.array(reference["pz"] + reference.get("pu", []))
    np.testing.assert_array_equal(posterior.inclusion > 0.5, chances > 0.5)
    means = np.array(reference["mu_b"] + reference.get("mu_alpha", []))
    np.testing.assert_allclose(
        posterior.estimate.coefficients, means, atol=1e-3 * np.abs(means).max()
    )
