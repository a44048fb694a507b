"""The report: what it leads with, and what it may not claim."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import GRID, ROOT, small_data

import curvesift as cs
from curvesift.cli.messages import for_terminal
from curvesift.model.families import all_families, family_named
from curvesift.model.families._scores import HeldOut, confusion, guess
from curvesift.report import accuracy, lettering, measuring, plots, wording
from curvesift.report.examples import worked_sentence
from curvesift.report.findings import Findings
from curvesift.results.fit import result_of
from curvesift.results.prediction.validating import validate
from curvesift.results.result import Later
from curvesift.results.summaries.examples import rises_of
from curvesift.results.summaries.places import stretch

QUICK = {"n_basis": 4, "progress": False}


def words(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    page = (folder / "report.html").read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_groups_get_no_credit_and_the_error_is_that_of_new_groups(tmp_path):
    rng, subject = np.random.default_rng(0), np.arange(48) // 4
    y = 5 * rng.normal(size=12)[subject] + rng.normal(size=48)
    data = cs.dataset(x=rng.normal(size=48), y=y).assign_coords(subject=("obs", subject))
    fit = cs.fit(data, "y", group="subject")
    assert fit.metrics["adjusted_r2"] > 0.8
    assert "0.00" in (last := str(fit).splitlines()[-1]) and "in-sample, without the" in last
    page, expected = words(fit, tmp_path), cs.cross_validate(data, "y", group="subject")
    assert f"For a new subject, the typical error in y is {expected.score:.3g}, " in page
    assert f"against {y.std():.3g} by guessing" in page and "no better than guessing" in page
    assert "Adjusted" not in page and "not what causes it" in page
    fit.save(tmp_path / "fit.nc")
    assert words(cs.load(tmp_path / "fit.nc"), tmp_path) == page


@pytest.mark.slow
def test_scans_and_runs_of_time_stay_together():
    rng, sample = np.random.default_rng(0), np.arange(40) // 2
    day = rng.permutation(20)[sample].astype(float)
    data = cs.dataset(x=rng.normal(size=40), day=day, y=day + rng.normal(size=20)[sample])
    data = data.assign_coords(vial=("obs", sample))
    options = {"replicates": "vial", "order": "day", "covariates": ["x", "day"]}
    result = result_of(cs.fit(data, "y", **options))
    validate(result)
    expected = cs.cross_validate(data, "y", **options).predictions
    np.testing.assert_allclose(result.later.validation.rows.estimate, expected.estimate, rtol=1e-6)
    assert "the scans of a sample and runs of time kept together" in accuracy.procedure(result)


def test_a_fold_that_fails_costs_only_the_error(tmp_path):
    fit = cs.fit(cs.dataset(x=np.arange(5.0), y=np.array([0.1, 1, 2.2, 2.9, 4])), "y")
    with pytest.warns(cs.CurvesiftWarning, match="could not be cross-validated"):
        page = words(fit, tmp_path)
    assert "is not known. With one of 5 folds held out" in page and "(in-sample)" in page


def test_a_fold_that_cannot_be_fitted_is_named():
    data = cs.dataset(x=np.arange(7.0), y=np.array([0.1, 1, 2.2, 2.9, 4, 5.1, 5.8]))
    with pytest.raises(cs.InputError, match=r"one of 3 folds held out \(fold b\): .* 4 rows"):
        cs.cross_validate(data, "y", folds=list("aabbbcc"))


def test_checks_that_could_not_be_made_are_not_counted_as_passed(tmp_path):
    """Twenty rows are too few for the check of linear effects alone."""
    fit = cs.fit(small_data(n=20)[["dose", "y"]], "y")
    fit.save(tmp_path / "fit.nc")
    for each in (fit, cs.load(tmp_path / "fit.nc")):
        page = words(each, tmp_path, cross_validate=False)
        assert "Linear effects: not tested." in page and "6 of 6 checks passed" in page


def test_a_stored_check_that_did_not_apply_is_not_counted_as_passed(tmp_path):
    page = words(cs.load(ROOT / "tests" / "stored" / "version2-counts.nc"), tmp_path)
    assert "Constant variance: not tested." in page


def test_every_view_tells_once_that_a_fit_did_not_converge(tmp_path):
    with pytest.warns(cs.CurvesiftWarning, match="Raise max_iter"):
        method = cs.MeanField(starts=1, max_iter=2)
        fit = cs.fit(small_data(), "y", model=cs.Model.paper(), method=method, **QUICK)
    assert "Raise max_iter" in fit.checks.loc["convergence", "remedy"]
    page = words(fit, tmp_path, cross_validate=False)
    for view in (" ".join(str(fit).split()), fit._repr_html_(), page):
        assert "NOT converged" in view and view.count("Raise max_iter") == 1


def test_another_method_is_cross_validated_by_vem_and_says_so():
    result = result_of(cs.fit(small_data(n=30)[["dose", "y"]], "y"))
    result = replace(result, posterior=replace(result.posterior, method="gibbs"))
    validate(result)
    assert 'fitted by "vem", not by "gibbs"' in accuracy.procedure(result)
    result = replace(result, later=Later(), live=None)
    with pytest.warns(cs.CurvesiftWarning, match="needs a sampler"):
        validate(result)


@pytest.mark.parametrize("name", ["arviz0", "arviz1", "survival"])
def test_a_file_of_the_first_format_has_a_report(name, tmp_path):
    page = words(cs.load(ROOT / "tests" / "stored" / f"version1-{name}.nc"), tmp_path)
    assert "error on new samples is not known" in page and "with all else the same" in page


def test_the_gain_of_flexible_effects_and_then_their_form(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    data = cs.dataset(x=x, y=x + x**2 + 0.2 * rng.normal(size=60))
    page = words(cs.fit(data, "y"), tmp_path)
    gain = re.search(r"With flexible effects, .*?: (\d+)% lower", page)
    assert "Linear effects: FAILED" in page and int(gain[1]) > 40
    assert page.count("is not linear") == 1
    flexible = cs.fit(data, "y", model=cs.Model(effects="flexible"))
    page = words(flexible, tmp_path, cross_validate=False)
    assert "The bend in x probability 1.00" in page and "on average y is higher" in page
    assert "is not known" in page


@pytest.fixture(scope="module")
def cut():
    """No row has points 8 to 12 of `a`, six values of it are lost, and `flat` is constant."""
    data = small_data(strength=3)[["a", "y"]].assign(flat=("obs", np.ones(60)))
    data["a"][:, 8:13], data["a"][:6, 2] = np.nan, np.nan
    return cs.fit(data, "y", **QUICK)


def test_nothing_is_claimed_where_no_row_was_measured(cut):
    band, gap = cut.coefficient("a", band="simultaneous"), (GRID > 0.39) & (GRID < 0.61)
    assert (band.estimate[gap] == 0).all() and (band.per_point[gap] == 0).all()
    np.testing.assert_array_equal(band.lower.isnull() & band.upper.isnull(), gap)
    regions = cut.regions()
    assert len(regions) == 2 and ((regions.end < 0.39) | (regions.start > 0.61)).all()
    result, axes = result_of(cut), Figure().add_subplot()
    plots.draw_effect(axes, result, result.design.source("a"), 0.95)
    np.testing.assert_array_equal(np.isnan(axes.lines[1].get_ydata()), gap)


def test_the_report_tells_what_was_not_given_or_not_assessed(cut, tmp_path):
    page = words(cut, tmp_path, cross_validate=False)
    assert "No row was measured at 5 of them" in page and "6 of 960 values" in page
    assert "flat scalar not assessed" in page and re.search("flat +scalar +not assessed", str(cut))


def test_answers_come_in_the_order_of_the_questions(cut, tmp_path):
    validate(result_of(cut))
    headings = "Which covariates matter.*Where.*How large.*How well it predicts.*What to doubt"
    assert re.search(headings, words(cut, tmp_path)) and re.search(headings, str(cut), re.DOTALL)


def test_equal_effects_of_months_look_equal():
    rng = np.random.default_rng(0)
    rain = rng.gamma(4, 20, (60, 12))
    fit = cs.fit(cs.dataset(rain=rain, y=rain.sum(axis=1) + rng.normal(size=60)), "y")
    band, result, axes = fit.coefficient("rain"), result_of(fit), Figure().add_subplot()
    assert band.estimate[0] > 1.8 * band.estimate[5]
    np.testing.assert_allclose(band.per_point, 1, atol=0.03)
    plots.draw_effect(axes, result, result.design.source("rain"), 0.95)
    np.testing.assert_allclose(axes.lines[1].get_ydata(), band.per_point)
    told = worked_sentence(result, result.design.source("rain"), rises_of(result)["rain"])
    # The yearly mean has an SD of 12.
    assert told.startswith("Where rain is higher by 10 at every point from")
    assert float(re.search(r"y is higher by (\d+)", told)[1]) == pytest.approx(120, abs=1)


def test_a_worked_example_uses_a_change_that_the_rows_show(tmp_path):
    """A small peak on a baseline that varies far more, a share near 0.4, and a scalar of 0 or 1."""
    rng, peak = np.random.default_rng(0), np.exp(-(((np.arange(40) - 12) / 2) ** 2))
    fat, share, sex = rng.normal(size=80), rng.uniform(0.2, 0.6, 80), rng.integers(2, size=80)
    nir = rng.normal(size=(80, 1)) + 0.02 * fat[:, None] * peak + 0.002 * rng.normal(size=(80, 40))
    data = cs.dataset(nir=nir, share=share, sex=sex, y=fat + 5 * share + sex)
    fit = cs.fit(data, "y")
    text = " ".join(str(fit).split())
    change = float(re.search(r"Where nir is higher by .*? y is \w+ by ([\d.]+)", text)[1])
    assert 0.02 < change < 1.5 * fat.std()
    assert "share is higher by 0.1," in text and "sex is higher by 1," in text
    fit.save(tmp_path / "fit.nc")
    assert str(cs.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.slow
def test_the_error_counts_each_sample_once():
    """Five scans of each case and one of each control."""
    rng, case = np.random.default_rng(0), np.arange(40) % 2
    subject = np.repeat(np.arange(40), 1 + 4 * case)
    x = (2 * case + rng.normal(size=40))[subject] + 0.1 * rng.normal(size=subject.size)
    data = cs.dataset(x=x, y=case[subject]).assign_coords(subject=("obs", subject))
    held_out, fit = cs.cross_validate(data, "y"), cs.fit(data, "y")
    squares = (held_out.predictions.estimate.values - case[subject]) ** 2
    r2 = 1 - np.average(squares, weights=1 / (1 + 4 * case[subject])) / 0.25
    validate(result_of(fit))
    assert held_out.metrics["r2"] == pytest.approx(r2) and f"(R2 {r2:.3f})" in str(fit)
    assert fit.score(data)["rpd"] * fit.score(data)["rmse"] == pytest.approx(case.std(ddof=1))
    result = result_of(cs.fit(data, "y", model=cs.Model(family="bernoulli")))
    validate(result)
    assert " of 40 " in accuracy.verdict(result)


def held_out(observed, estimate, censored=False):
    observed, estimate = np.array(observed, float), np.array(estimate, float)
    censored = np.broadcast_to(censored, observed.shape)
    return HeldOut(observed, estimate, estimate, estimate, censored, np.zeros(observed.size))


def test_two_classes_are_counted():
    family, rows = family_named("bernoulli"), held_out([0, 0, 1, 1, 1], [0.1, 0.6, 0.4, 0.7, 0.9])
    assert confusion(rows).tolist() == [[1, 1], [1, 2]]
    told = wording.against_guessing(family, rows, guess(family.kind, rows, np.ones(5)), "y")
    assert told.startswith("3 of 5") and "AUC 0.833, sensitivity 67%, specificity 50%" in told


def test_a_guess_allows_for_exposure_and_censoring():
    guessed = guess(family_named("poisson").kind, held_out([1, 5], [1, 1]), np.array([1.0, 2.0]))
    np.testing.assert_allclose(guessed.estimate, [2, 4])
    times = np.random.default_rng(0).lognormal(1, 1, 2000)
    rows = held_out(np.minimum(times, 3), times, times > 3)
    median = guess(family_named("lognormal").kind, rows, np.ones(2000)).estimate[0]
    assert median == pytest.approx(np.e, rel=0.1)


@pytest.mark.parametrize("family", all_families(), ids=lambda family: family.name)
def test_every_family_has_words_for_its_scores_and_effects(family):
    rows = held_out([0, 1, 1] if family.values == "classes" else [1, 2, 4], [0.2, 0.5, 0.9])
    if family.name in ("categorical", "ordinal"):
        rows = rows._replace(estimate=np.column_stack([1 - rows.estimate, rows.estimate]))
    assert all(wording.score_words(family, key).meaning for key in family.scores(rows))
    assert "guessing" in wording.against_guessing(
        family, rows, guess(family.kind, rows, np.ones(3)), "y"
    )
    told = wording.change(family, np.array([-1.0, -2.0, 0.0]), "y")
    lower, times = "lower by 1 (95% interval 0 to 2)", "by 0.368 (95% interval 0.135 to 1)"
    assert told.endswith(lower if family.is_additive else times)


def test_long_names_stay_distinct():
    names = [f"soil moisture at the {side} station, second layer" for side in ("north", "south")]
    names += ["x" * 40 + f"{i}" + "y" * 20 + f"{j}" + "z" * 40 for i in "12" for j in "12"]
    labels = lettering.distinct(names)
    assert len(set(labels.values())) == 6 and max(map(len, labels.values())) < 36
    assert "north" in labels[names[0]]


def test_a_font_is_found_for_letters_that_the_usual_one_lacks(monkeypatch):
    # Of the fonts that come with Matplotlib, only STIX has this letter.
    stix = lettering.font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(lettering, "_installed_fonts", lambda: [stix])
    figure = Figure()
    odd, plain = figure.text(0, 0, "\N{SCRIPT SMALL G}"), figure.text(0, 0, "é")
    lettering.add_missing_fonts(figure)
    assert odd.get_fontfamily()[1:] == ["STIXGeneral"] and len(plain.get_fontfamily()) == 1


def test_a_forced_covariate_is_not_presented_as_a_finding(tmp_path):
    rng = np.random.default_rng(0)
    dose, age = rng.normal(size=(2, 40))
    fit = cs.fit(
        cs.dataset(dose=dose, age=age, y=dose + rng.normal(size=40) / 4), "y", always="age"
    )
    page = words(fit, tmp_path, cross_validate=False)
    assert "Selected: dose . Forced in, and so not tested: age." in page
    assert "age scalar forced in" in page and "age forced in" in page
    assert "dose scalar 1.00" in page and "age probability" not in page
    assert "no finding: age." in str(fit) and "no finding: age." in fit._repr_html_()
    plots.draw_overview(figure := Figure(), result_of(fit), [], 0.95)
    assert "age\nforced in" in [axes.get_title() for axes in figure.axes]


def test_days_of_the_year_are_written_as_dates():
    assert stretch(159.0, 179.0, "day of year") == "8 Jun to 28 Jun"
    assert stretch(305, 365 + 60, "day of year") == "1 Nov to 1 Mar"
    assert stretch(365.5, 365.5, "day of year") == "31 Dec"


@pytest.mark.parametrize(
    ("name", "unit", "label", "tick"),
    [("Wavelength (nm)", "nm", "Wavelength (nm)", None), ("Date", "day of year", "Date", "1 Apr")],
)
def test_an_axis_says_its_unit_once(name, unit, label, tick):
    x = np.random.default_rng(0).normal(size=(20, 30))
    data = cs.dataset(x=x, y=x[:, 3] + x[::-1, 4]).rename(x_grid=name)
    data = data.assign_coords({name: (name, 85.0 + 4 * np.arange(30), {"units": unit})})
    result = result_of(cs.fit(data, "y", **QUICK))
    plots.draw_effect(axes := Figure().add_subplot(), result, result.design.source("x"), 0.95)
    assert axes.get_xlabel() == label
    assert tick in (None, axes.get_xticklabels()[0].get_text())


def test_shading_does_not_reach_into_a_long_gap():
    plots.shade(axes := Figure().add_subplot(), np.r_[0.0, 100:501], 1, 101, "red", 1)
    assert axes.patches[0].get_window_extent().transformed(axes.transData.inverted()).x0 > 94


@pytest.mark.parametrize("is_named", [False, True])
def test_what_the_fit_allowed_for_is_no_doubt(tmp_path, is_named):
    rng, batch = np.random.default_rng(0), np.arange(80) % 10
    x = rng.normal(size=80)
    data = cs.dataset(x=x, y=x + 2 * rng.normal(size=10)[batch] + rng.normal(size=80) / 2)
    data = data.assign_coords(batch=("obs", [f"B{each}" for each in batch]))
    if is_named:
        assert "allowed for" not in str(cs.fit(data, "y", group="batch"))
        return
    with pytest.warns(cs.CurvesiftWarning, match="form batches that differ"):
        fit = cs.fit(data, "y")
    fit.save(tmp_path / "fit.nc")
    for each in (fit, cs.load(tmp_path / "fit.nc")):
        [told] = each.warnings
        page = words(each, tmp_path, cross_validate=False)
        assert page.count(told) == 1 and "What the fit allowed for" in page
        assert "Before you rely" not in page and "settled on a stable answer" in page
        assert "What the fit allowed for" in str(each) and "What to doubt" not in str(each)
    result = result_of(fit)
    doubted = Findings(replace(result, notes=[for_terminal(told), "A real doubt."]))
    assert doubted.warnings == doubted.other_warnings == ["A real doubt."]


def test_a_treatment_leads_and_what_is_kept_for_it_is_not_called_forced(tmp_path):
    rng = np.random.default_rng(0)
    age, height, chance, noise = rng.normal(size=(4, 100))
    is_treated = age + chance / 2 > 0
    arm = np.where(is_treated, "drug", "control")
    data = cs.dataset(arm=arm, age=age, height=height, y=age - 3 * is_treated + noise / 2)
    fit = cs.fit(data, "y", treatment="arm", always="height")
    page = words(fit, tmp_path, cross_validate=False)
    lead = re.search("<b>(.*?)</b>", (tmp_path / "report.html").read_text("utf-8"))[1]
    assert lead.startswith("Where arm is drug rather than control")
    size = lead.partition("y is lower by ")[2]
    assert f"control rather than drug, with all else the same, y is higher by {size}" in page
    assert "Forced in, and so not tested: height." in page and "age scalar adjusted for" in page
    for view in (page, " ".join(str(fit).split())):
        assert "So is age, because it predicts arm." in view
        assert "measured after the treatment" in view


def test_the_key_to_running_sums_lies_outside_the_axes():
    source = result_of(cs.fit(small_data(), "y", **QUICK)).design.source("a")
    axes, added = Figure().add_subplot(), np.ones(source.labels.size)
    measuring.draw_running_sums(axes, source, {"Highest": added, "Lowest": -added})
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_window_extent().y0 >= axes.get_window_extent().y1 - 1e-6
