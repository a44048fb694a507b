import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from scipy.interpolate import make_lsq_spline

from curvesift.errors import InputError
from curvesift.studies import designs, metrics
from curvesift.studies.reproduction import published


def worded(**options):
    return designs.study2(as_worded=True, **options)


RELEVANT = {
    designs.study1: ["x1"],
    designs.study2: ["x1", "x3"],
    worded: ["x1", "x3"],
    designs.study3: ["x1", "s2"],
    designs.correlated: ["x1", "x3"],
    designs.null: [],
    designs.wide: ["x1", "x3"],
}


def residuals(simulation, data):
    left = data.y - simulation.intercept
    for name, effect in simulation.coefficients.items():
        term = data[name] * effect
        left = left - (term.integrate("t") if "t" in term.dims else term)
    return left.values


def cosine_scores(curves, frequencies):
    functions = np.cos(np.pi * np.outer(frequencies, curves.t))
    functions[np.asarray(frequencies) > 0] *= np.sqrt(2)
    return trapezoid(curves.values[:, None] * functions, curves.t.values) / 5


@pytest.mark.parametrize("design", RELEVANT)
def test_response_is_the_stated_truth_plus_noise(design):
    simulation = design(n=1000, noise_variance=1e-3, seed=1)
    assert simulation.relevant == RELEVANT[design]
    assert set(simulation.data) == {"y", *simulation.coefficients}
    source = simulation.raw if design is designs.study1 else simulation.data
    standard = residuals(simulation, source) / np.sqrt(simulation.noise_variance)
    assert stats.kstest(standard, "norm").pvalue > 1e-6


@pytest.mark.parametrize("design", RELEVANT)
def test_seed_decides_the_data(design):
    assert design(n=5, seed=3).data.identical(design(n=5, seed=3).data)
    assert not np.any(design(n=5, seed=3).data.y == design(n=5, seed=4).data.y)


@pytest.mark.parametrize(
    ("design", "n_basis"), [(designs.study1, 4), (designs.study2, 7), (designs.study3, 6)]
)
def test_curves_are_least_squares_splines_of_the_raw_ones(design, n_basis):
    simulation = design(n=5)
    grid = simulation.data.t.values
    knots = np.r_[0, 0, 0, np.linspace(0, 1, n_basis - 2), 1, 1, 1]
    spline = make_lsq_spline(grid, simulation.raw.x2.values, knots, axis=1)
    np.testing.assert_allclose(simulation.data.x2, spline(grid), atol=1e-9)
    assert simulation.raw.y.equals(simulation.data.y)


@pytest.mark.parametrize("design", [designs.study1, designs.study3])
def test_effects_grow_with_the_noise(design):
    low, high = design(noise_variance=0.1), design(noise_variance=0.5)
    for name in low.relevant:
        np.testing.assert_allclose(high.coefficients[name], np.sqrt(5) * low.coefficients[name])


def test_study2_has_the_scores_of_the_tables_or_of_the_text():
    n, order = 4000, np.arange(1, 11)
    coded = cosine_scores(designs.study2(n).raw.x1, [0, *range(2, 11)])
    as_worded = cosine_scores(worded(n=n).data.x1, range(10))
    np.testing.assert_allclose(coded.std(axis=0), order**-2.0, rtol=5 / np.sqrt(2 * n))
    np.testing.assert_allclose(as_worded.std(axis=0), 1 / order, rtol=5 / np.sqrt(2 * n))
    assert worded().raw is None


@pytest.mark.parametrize(
    ("design", "options", "expected"),
    [(designs.correlated, {}, 0.7), (designs.null, {}, 0), (designs.wide, {"n_curves": 5}, 0.3)],
)
def test_correlation_between_curves(design, options, expected):
    n = 4000
    data = design(n=n, **options).data
    found = np.corrcoef(data.x2[:, 10], data.x5[:, 10])[0, 1]
    assert abs(np.arctanh(found) - np.arctanh(expected)) < 5 / np.sqrt(n)


def test_study3_truth_explains_the_authors_data(reference_dir):
    folder = reference_dir / "study3"
    simulation = designs.study3(n=100, noise_variance=0.1)
    scalars = np.loadtxt(folder / "scalars.csv", delimiter=",")
    theirs = simulation.data.copy(
        data={
            "y": np.loadtxt(folder / "y.csv"),
            **{f"x{j}": np.loadtxt(folder / f"Xsmooth_{j}.csv", delimiter=",") for j in (1, 2)},
            **{f"s{j}": scalars[:, j - 1] for j in (1, 2)},
        }
    )
    assert 0.05 < np.mean(residuals(simulation, theirs) ** 2) < 0.17
    spread = designs.study3(n=4000).data.x1.std("obs")
    np.testing.assert_allclose(theirs.x1.std("obs"), spread, rtol=5 / np.sqrt(200))


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"noise_variance": 0}, {"n_curves": 2}, {"correlation": 1.5}]
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        designs.wide(**options)


def test_errors_keep_one_value_for_each_data_set():
    np.testing.assert_allclose(metrics.mean_squared_error([1, 2], [[1, 4], [0, 1]]), [2, 1])
    grid = np.linspace(0, np.pi, 2001)
    error = metrics.integrated_squared_error(np.sin(grid), 0, length=np.pi)
    assert error == pytest.approx(np.pi / 2, rel=1e-3)
    assert metrics.integrated_squared_error(3.0, 1.0) == 4


def test_selection_rates():
    selected = [[1, 0, 0], [1, 1, 0]]
    assert metrics.selection_rates(selected, [1, 0, 0]) == (1.0, 0.25)
    found, false = metrics.selection_rates(selected, [0, 0, 0])
    assert np.isnan(found)
    assert false == 0.5


def test_coverage_counts_the_ends_of_a_band():
    band = ([0, 1, 2, 3], [[0, 0, 0, 0], [1, 0, 0, 0]], [[3, 3, 3, 3], [3, 3, 3, 2]])
    assert metrics.pointwise_coverage(*band).tolist() == [1.0, 0.5]
    assert metrics.whole_curve_coverage(*band).tolist() == [True, False]


@pytest.mark.parametrize(
    ("table", "design", "n_scenarios"),
    [
        (published.STUDY1, designs.study1, 6),
        (published.STUDY2, designs.study2, 4),
        (published.STUDY3, designs.study3, 4),
    ],
)
def test_published_tables_name_the_covariates_of_their_designs(table, design, n_scenarios):
    assert len(table) == n_scenarios
    for (n, noise_variance), methods in table.items():
        simulation = design(n, noise_variance)
        for figures in methods.values():
            assert list(figures.selected) == list(simulation.coefficients)
            always = [name for name, share in figures.selected.items() if share == 1]
            assert always == simulation.relevant
