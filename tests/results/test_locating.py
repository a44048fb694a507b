"""`fit.locate`."""

import pickle
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

import curvesift as cs
from curvesift.infer.gibbs.windows import WindowPrior, draw_windows
from curvesift.infer.vem.regression import Cavity
from curvesift.results.locating.spans import Spans
from curvesift.results.locating.stretches import credible_stretches

GRID = np.arange(400, 700, 10.0)
FLEXIBLE = cs.Model(effects="flexible")
SHORT_GIBBS = cs.Gibbs(chains=2, draws=600, extensions=0)


def curves(seed=0, n=120):
    return gaussian_filter1d(np.random.default_rng(seed).normal(size=(n, GRID.size)), 1.0)


def with_response(x, signal, sd=1.0, **others):
    noise = sd * np.random.default_rng(9).normal(size=len(x))
    return cs.dataset(nir=x, y=2.5 * signal / signal.std() + noise, grids={"nir": GRID}, **others)


@pytest.fixture(scope="module")
def two():
    """Positive at 450 to 480, and negative at 620."""
    x = curves()
    return with_response(x, x[:, 5:9].mean(axis=1) - x[:, 22])


def spans(where):
    return where.stretches[["start", "end", "effect"]].to_numpy().tolist()


def test_the_sampler_of_windows_matches_enumeration():
    rng, variances = np.random.default_rng(0), np.array([0.2, 3.0])
    x = rng.normal(size=(30, 4)).cumsum(axis=1) / 3
    y, odds = 0.8 * x[:, 1] + rng.normal(size=30), np.array([0.3, 0.2, 0.5, 0.3])
    cavity = Cavity(x.T @ x, x.T @ y[:, None], x.T @ x, x.T[:, :0], y @ y, (15.0, 0.0))
    prior = WindowPrior(odds, variances, np.full((2, 1), 0.5), np.zeros(1))
    draws = draw_windows(cavity, sparse.eye_array(4, format="csr"), prior, 3.0)
    every = (np.arange(16)[:, None] >> np.arange(4)) & 1
    on, sd, weights = every[1:], variances[every][:, None] ** 0.5, []
    for z in on:
        covariance = np.eye(30) + (x * z * sd) @ (x * z * sd).swapaxes(1, 2)
        squares = np.linalg.solve(covariance, y[:, None])[..., 0] @ y
        density = -np.linalg.slogdet(covariance)[1] / 2 - 15 * np.log(squares)
        weights.append(logsumexp(density) + z @ np.log(odds))
    found = [np.mean([window in draw for draw in draws]) for window in range(4)]
    np.testing.assert_allclose(found, np.exp(weights - logsumexp(weights)) @ on, atol=0.04)


def test_stretches_are_found_printed_saved_and_drawn(two, tmp_path):
    fit = cs.fit(two, "y")
    where = fit.locate()
    (start, end, sign), last = spans(where)
    assert 440 <= start <= 460 and 470 <= end <= 490 and sign == "positive"
    assert last == [620, 620, "negative"] and (where.stretches["probability"] >= 0.95).all()
    chances = where.probability("nir")
    assert chances[6] > 0.9 and chances[22] > 0.9 and chances[12:19].max() < 0.3
    assert str(fit).index("inclusion_probability") < str(fit).index("nir: 620 (negative")
    fit.save(tmp_path / "fit.nc")
    for again in (cs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.locate(0.8).stretches.equals(fit.locate(0.8).stretches)
        assert len(again.locate().plot().axes) == 3


@pytest.mark.parametrize("case", ["classes", "counts", "replicates in time", "tall on Dask"])
@pytest.mark.slow
def test_other_responses_and_rows(case):
    x, rng = curves(n=2200 if "Dask" in case else 200), np.random.default_rng(1)
    data, options = with_response(x, x[:, 10:13].sum(axis=1), dose=rng.normal(size=len(x))), {}
    if case == "classes":
        data["y"], options["model"] = data.y > 0, cs.Model(family="bernoulli")
    elif case == "counts":
        data["y"], options["model"] = (
            ("obs", rng.poisson(np.exp(data.y / 4))),
            cs.Model(family="negative-binomial"),
        )
    elif "Dask" in case:
        data = data.chunk(obs=600)
    else:
        data = data.assign(y=data.y + 2 * data.dose).assign_coords(day=("obs", np.arange(200)))
        data, options["order"] = data.isel(obs=np.repeat(np.arange(200), 2)), "day"
    [(start, end, sign)] = spans(cs.fit(data, "y", **options).locate())
    assert 480 <= start <= 510 <= end <= 540 and sign == "positive"


def test_a_stretch_may_wrap_round_a_periodic_curve():
    x = curves()
    data = with_response(x, x[:, :2].sum(axis=1) + x[:, -2:].sum(axis=1))
    where = cs.fit(data, "y", periodic="nir").locate()
    assert spans(where) == [[680, 410, "positive"]] and len(where.plot().axes[0].patches) == 2


def test_overtones_are_one_of_these():
    x = curves()
    x[:, 22:27] = x[:, 3:8]
    [row] = cs.fit(with_response(x, x[:, 5]), "y").locate().stretches.itertuples()
    assert row.note.endswith("cannot tell which: 450 or 640.") and row.probability >= 0.95


def test_a_wide_effect_and_no_effect_get_no_narrow_stretch():
    x = curves()
    [row] = cs.fit(with_response(x, x @ np.hanning(40)[5:35]), "y").locate().stretches.itertuples()
    assert (row.start, row.end) == (400, 690) and "most of the curve" in row.note
    nothing = cs.fit(with_response(x, curves(5)[:, 0]), "y").locate()
    assert nothing.stretches.empty and nothing.probability("nir").max() < 0.5


def test_nothing_is_claimed_where_nothing_was_measured():
    x = curves()
    data = with_response(x, x[:, 8:20].sum(axis=1) - x[:, 12:16].sum(axis=1))
    data.nir[:, 12:16] = np.nan
    where = cs.fit(data, "y").locate()
    assert len(spans(where)) and all(end < 520 or start > 550 for start, end, _ in spans(where))
    assert not where.probability("nir")[12:16].any()


@pytest.mark.slow
def test_the_cost_of_keeping_only_the_stretches(two):
    cost = cs.fit(two, "y").locate().cost(folds=3)
    assert cost.loc["stretches only", "rmse"] < 1.02 * cost.loc["whole curves", "rmse"] < 1.3
    assert 0.1 < cost.loc["stretches only", "share_of_points"] < 0.3


@pytest.mark.slow
def test_gibbs_finds_the_same_probabilities():
    x = curves(n=40)[:, :8]
    data = cs.dataset(nir=x, y=2.5 * x[:, 3] + np.random.default_rng(1).normal(size=40))
    methods = "vem", SHORT_GIBBS
    quick, sampled = (
        cs.fit(data, "y", method=m, progress=False).locate().probability("nir") for m in methods
    )
    assert 0 < abs(quick - sampled).mean() < 0.05


def stretches_of(windows, is_periodic=False):
    """From (draw, start, width) on twenty cells: each one's kind, ends and inner stretches."""
    draw, start, width = np.array(sorted(windows)).T
    each, none = np.arange(20), np.zeros(0)
    drawn = Spans(each, each, each < 0, is_periodic, draw, start, width, none, none)
    return [
        (found.kind, *found.cells[[0, -1]], [list(cells) for cells in found.inner])
        for found in credible_stretches(drawn, 1.0, 0.95)
    ]


@pytest.mark.parametrize(
    ("wide", "found"), [(60, ("placed", 8, 10, [])), (99, ("everywhere", 0, 19, [[8, 9, 10]]))]
)
def test_an_effect_all_over_does_not_hide_a_sure_stretch(wide, found):
    windows = [(draw, 8, 3) for draw in range(100)] + [(draw, 0, 20) for draw in range(wide)]
    assert stretches_of(windows) == [found]


@pytest.mark.parametrize("shift", [0, 12])
def test_a_stretch_between_two_alternatives_is_part_of_their_statement(shift):
    """With the shift, they lie around the end of a periodic curve."""
    places = [(draw, start) for draw in range(100) for start in (8, (5, 11)[draw % 2])]
    windows = [(draw, (start + shift) % 20, 1) for draw, start in places]
    ends = (5 + shift) % 20, (11 + shift) % 20
    assert stretches_of(windows, bool(shift)) == [("one of", *ends, [[(8 + shift) % 20]])]


@pytest.mark.parametrize(
    ("there", "effect", "word"),
    [(0.3, "positive", "weaker"), (2.0, "positive", "stronger"), (-2.0, "mixed", "negative")],
)
def test_a_sign_is_that_of_the_whole_effect(there, effect, word):
    x, slopes = curves(), np.ones(GRID.size)
    slopes[12:19] = there
    where = cs.fit(with_response(x, x @ slopes, sd=0.1), "y").locate()
    assert spans(where) == [[400, 690, effect]]
    assert re.search(rf"most of the curve.* is {word} at 5[123]0 to 5[789]0\.$", str(where))


@pytest.mark.parametrize("bend", [np.square, np.abs, lambda part: np.maximum(part - 1, 0)])
def test_a_bent_effect_is_located_and_has_no_sign(bend):
    x = curves(n=200)[:, :12]
    y = bend(x[:, :4].sum(axis=1)) + 0.2 * np.random.default_rng(1).normal(size=200)
    fit = cs.fit(cs.dataset(nir=x, y=y, grids={"nir": GRID[:12]}), "y", model=FLEXIBLE)
    [(start, end, sign)] = spans(fit.locate())
    assert (start, sign) == (400, "bent") and 430 <= end <= 440
    assert not re.search("positive|negative|higher by|spread over most|causes the bend", str(fit))


def test_the_fits_own_priors_are_used():
    """A prior that insists on much noise leaves less of the data to place the effect."""
    x = curves()
    data = with_response(x, x[:, 10:13].sum(axis=1), sd=0.3)
    models = (cs.Model(noise_prior=prior) for prior in ((0.01, 1e-6), (1000, 3000)))
    fits = (cs.fit(data, "y", model=model) for model in models)
    sharp, vague = (fit.locate().probability("nir") / fit.inclusion["nir"] for fit in fits)
    assert abs(sharp - vague).max() > 0.2 and sharp[10:13].min() > 0.95


@pytest.mark.parametrize("method", ["vem", pytest.param(SHORT_GIBBS, marks=pytest.mark.slow)])
def test_drift_stays_in_while_a_curve_is_located(method):
    """The end of the curve drifts as the response does, but has no effect."""
    x, drift = curves()[:, :12], np.sin(np.linspace(0, 7, 120))
    x[:, 9:] += drift[:, None]
    y = 3 * x[:, 2] + 2 * drift + 0.5 * np.random.default_rng(1).normal(size=120)
    data = cs.dataset(nir=x, y=y).assign_coords(day=("obs", np.arange(120)))
    where = cs.fit(data, "y", order="day", method=method, progress=False).locate()
    assert where.probability("nir")[2] > 0.95 and where.probability("nir")[9:].max() < 0.3
