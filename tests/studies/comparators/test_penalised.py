import json

import jax
import numpy as np
import pytest

from curvesift.errors import CurvesiftWarning, InputError
from curvesift.studies.comparators import penalised

R_NAMES = {"lasso": "grLasso", "mcp": "grMCP", "scad": "grSCAD"}
# Interleaved and of unequal size; "c" repeats a column and "d" is constant.
GROUPS = np.array(list("abcabcaced"))


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, GROUPS.size)) + rng.normal(size=(60, 1)) + 3
    matrix[:, 7] = 2 * matrix[:, 2]
    matrix[:, 9] = 0.1
    y = 5 + matrix[:, 0] - matrix[:, 3] + 0.5 * matrix[:, 5] + rng.normal(size=60)
    return matrix, y, GROUPS


@pytest.fixture(scope="module")
def sugar(reference_dir):
    matrix, y = (
        np.loadtxt(reference_dir / "sugar" / f"{name}.csv", delimiter=",") for name in "Wy"
    )
    return matrix, y - y.mean(), np.repeat(np.arange(7), 6)


def slope(penalty, size, level):
    """The derivative of the penalty, as Zhang (2010) and Fan and Li (2001) define it."""
    if penalty == "mcp":
        return max(level - size / 3, 0)
    if penalty == "scad" and size > level:
        return max(4 * level - size, 0) / 3
    return level


def assert_stationary(fits, matrix, y, groups, penalty):
    centred, root_n = matrix - matrix.mean(axis=0), np.sqrt(y.size)
    residuals = y - fits.predict(matrix)
    np.testing.assert_allclose(residuals.mean(axis=1), 0, atol=1e-9)
    for label in np.unique(groups):
        block = centred[:, groups == label].round(12)
        projection = block @ np.linalg.pinv(block, rcond=1e-9)
        levels = fits.lambdas * np.sqrt(np.trace(projection))
        for level, coefficients, residual in zip(levels, fits.coefficients, residuals, strict=True):
            pull = projection @ residual / root_n
            part = block @ coefficients[groups == label] / root_n
            if size := np.linalg.norm(part):
                assert np.linalg.norm(pull - slope(penalty, size, level) * part / size) < 1e-6
            else:
                assert np.linalg.norm(pull) <= level + 1e-6


@pytest.mark.parametrize("penalty", R_NAMES)
@pytest.mark.parametrize("rows", [60, 8])
def test_path_meets_the_kkt_conditions(problem, penalty, rows):
    matrix, y, groups = problem[0][:rows], problem[1][:rows], problem[2]
    fits = penalised.path(matrix, y, groups, penalty, tol=1e-9)
    assert fits.converged.all()
    assert_stationary(fits, matrix, y, groups, penalty)
    assert not fits.coefficients[0].any()
    assert fits.coefficients[1].any()
    assert not fits.coefficients[:, groups == "d"].any()
    assert fits.lambdas[-1] / fits.lambdas[0] == pytest.approx(1e-4 if rows == 60 else 0.05)


def test_fit_is_free_of_units(problem):
    matrix, y, groups = problem
    rescaled = matrix * np.geomspace(1e-9, 1e9, groups.size)
    expected = penalised.path(matrix, y, groups, "mcp").predict(matrix)
    found = penalised.path(rescaled, 1e-6 * y, groups, "mcp").predict(rescaled)
    np.testing.assert_allclose(1e6 * found, expected, atol=1e-5)


def test_unpenalised_leave_one_out_error_is_the_press_statistic(problem):
    matrix, y, groups = problem
    fit = penalised.cross_validate(*problem, folds=np.arange(60), lambdas=[1e3, 0], tol=1e-9)
    hat = matrix @ np.linalg.pinv(matrix, rcond=1e-10)
    press = np.mean(((y - hat @ y) / (1 - np.diag(hat))) ** 2)
    np.testing.assert_allclose(fit.errors, [y.var() * (60 / 59) ** 2, press], rtol=1e-6)
    np.testing.assert_allclose(fit.intercept + matrix @ fit.coefficients, hat @ y, atol=1e-6)
    assert fit.selected.tolist() == [label != "d" for label in np.unique(groups)]


def test_running_out_of_sweeps_is_reported(problem):
    with pytest.warns(CurvesiftWarning, match="did not converge"):
        fits = penalised.path(*problem, max_sweeps=2)
    assert fits.converged[0]
    assert not fits.converged.all()
    with pytest.warns(CurvesiftWarning, match="of 1100 fits"):
        assert not penalised.cross_validate(*problem, max_sweeps=2).converged


def test_results_are_double_precision_and_jax_is_left_alone(problem):
    before = jax.numpy.ones(1).dtype
    assert penalised.path(*problem).coefficients.dtype == np.float64
    assert jax.numpy.ones(1).dtype == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "SCAD"}, "Did you mean 'scad'"),
        ({"penalty": "scad", "gamma": 2}, "above 2"),
        ({"lambdas": [0.1, 0.2]}, "decreasing"),
        ({"folds": 1}, "folds"),
        ({"folds": [0, 1]}, "60 rows"),
        ({"groups": [0, 1]}, "one group label"),
        ({"y": np.full(60, np.nan)}, "missing"),
        ({"y": np.ones(60)}, "constant"),
    ],
)
def test_bad_input_is_refused(problem, options, message):
    arguments = dict(zip(["matrix", "y", "groups"], problem, strict=True)) | options
    with pytest.raises(InputError, match=message):
        penalised.cross_validate(**arguments)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", R_NAMES)
def test_path_matches_grpreg(reference_dir, sugar, penalty):
    matrix, y, _ = sugar
    lambdas, theirs = (
        np.loadtxt(reference_dir / "sugar" / f"{R_NAMES[penalty]}_{part}.csv", delimiter=",")
        for part in ("lambda", "beta")
    )
    fits = penalised.path(*sugar, penalty)
    np.testing.assert_allclose(fits.lambdas, lambdas, rtol=1e-9)
    expected = theirs[:, :1] + theirs[:, 1:] @ matrix.T
    assert np.abs(fits.predict(matrix) - expected).max() < 1e-3 * y.std()


@pytest.mark.slow
def test_cross_validation_matches_grpreg_on_the_part_of_the_path_it_reaches(reference_dir, sugar):
    theirs = json.loads((reference_dir / "sugar" / "comparators.json").read_text())["grSCAD"]
    # At its default of 10,000 sweeps for a whole path, grpreg gets through about 44 penalties here.
    lambdas = np.loadtxt(reference_dir / "sugar" / "grSCAD_lambda.csv")[:44]
    fit = penalised.cross_validate(*sugar, "scad", folds=theirs["fold"], lambdas=lambdas)
    assert lambdas[fit.best] == pytest.approx(theirs["lambda_min"])
    assert (
        np.array([230, 240, 255, 290, 305, 325, 340])[fit.selected].tolist() == theirs["selected"]
    )
