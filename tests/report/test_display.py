"""What Jupyter shows."""

from xml.etree import ElementTree

import pytest

import curvesift as cs

MARKUP = "<b>dose & $x$"


@pytest.fixture(scope="module")
def odd(data):
    data = data.rename(dose=MARKUP, y="<i>y").assign_coords(t=data.t.assign_attrs(units="<u>"))
    data["<i>y"] = data["<i>y"] + 30 * (data.obs == 4)
    return cs.fit(data, "<i>y", n_basis=4, method=cs.VEM(draws=25))


def rows_of(shown):
    page = ElementTree.fromstring(shown._repr_html_())
    assert not {"b", "i", "u"} & {element.tag for element in page.iter()}
    return [[cell.text or "" for cell in row] for row in page.iter("tr")]


def test_a_fit_shows_its_covariates_and_checks_in_full(odd):
    rows = rows_of(odd)
    assert [MARKUP, "scalar", f"{odd.inclusion[MARKUP]:.3f}"] in [row[:3] for row in rows]
    assert any(row[-1].endswith("<u>") for row in rows)
    for name, (passed, found, remedy) in odd.checks.iterrows():
        assert [name, str(passed), found, "" if passed else remedy] in rows


def test_a_comparison_has_a_column_for_each_fit(odd):
    rows = rows_of(cs.compare(odd, odd, names=["<b>one", "two"]))
    assert rows.count(["", "<b>one", "two"]) == 3
    assert [MARKUP, *[f"{odd.inclusion[MARKUP]:.3f}"] * 2] in rows


def test_a_cross_validation_shows_its_scores_and_folds(data):
    held_out = cs.cross_validate(data[["dose", "y"]].rename(dose=MARKUP), "y", folds=2)
    rows = rows_of(held_out)
    assert ["rmse", f"{held_out.score:.4g}"] in rows
    assert [MARKUP, *(f"{p:.3f}" for p in held_out.inclusion.loc[MARKUP])] in rows
