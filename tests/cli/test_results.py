"""The files of `curvesift fit` with its cross-validation, and the flags in its report."""

import html
import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from support import smooth_curves

import curvesift as cs
from curvesift.cli import main


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Noise that grows with the response, a row without one, and a point that no row has."""
    folder, rng = tmp_path_factory.mktemp("fit"), np.random.default_rng(0)
    curves = smooth_curves(rng, 90, np.linspace(0, 1, 8))
    table = pd.DataFrame(curves, columns=[f"nir_{i}" for i in range(8)]).assign(nir_4=np.nan)
    y = 5 * curves[:, 1] + np.where(curves[:, 1] > 0.4, 1, 0.2) * rng.normal(size=90)
    y[1] = np.nan
    table = table.assign(sample=[f"=s{i}" for i in range(90)], y=y, flat=1.0)
    table.to_csv(folder / "data.csv", index=False, na_rep="NaN")
    assert (
        run(
            "fit", folder / "data.csv", "--response", "y", "--noise", "normal", "--out", folder
        ).exit_code
        == 0
    )
    return folder


def test_the_tables(folder):
    held_out, data = (pd.read_csv(folder / name) for name in ("held_out.csv", "data.csv"))
    assert list(held_out) == ["sample", "observed", "estimate", "lower", "upper"]
    assert list(held_out["sample"][:2]) == ["'=s0", "'=s2"]
    np.testing.assert_allclose(held_out["observed"], data["y"].dropna())
    fit, error = cs.load(folder / "fit.nc"), held_out["observed"] - held_out["estimate"]
    assert f"typical error in y is {np.mean(error**2) ** 0.5:.3g}," in str(fit)
    stretches = pd.read_csv(folder / "stretches.csv")
    assert len(stretches) and list(stretches["end"]) == list(fit.locate().stretches["end"])
    gap = pd.read_csv(folder / "coefficients.csv").query("position == 4").iloc[0]
    assert gap["estimate"] == gap["per_point"] == 0 and gap.filter(like="er").isna().sum() == 6
    summary = pd.read_csv(folder / "summary.csv", index_col="covariate")
    assert summary["inclusion_probability"].isna().to_dict() == {"nir": False, "flat": True}


def test_the_report_names_flags_and_its_origin(folder):
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    assert "Constant variance: FAILED" in page and "with --weights" in page
    assert "weights=" not in page and page.count("times as large") == 1
    assert f"curvesift fit {folder / 'data.csv'} --response y" in page
    assert f"by curvesift {cs.__version__}" in page


def test_rows_in_other_units_are_unusual_with_one_warning(folder, tmp_path):
    new = pd.read_csv(folder / "data.csv").head(3).drop(columns="y")
    new.iloc[1:, :8] *= 100
    new.to_csv(tmp_path / "new.csv", index=False, na_rep="NaN")
    done = run("predict", folder, tmp_path / "new.csv")
    assert list(pd.read_csv(io.StringIO(done.stdout))["unusual"]) == [False, True, True]
    assert done.stderr.count("unlike the fitted ones") == 1


def test_too_few_rows_to_cross_validate_still_give_the_fit(tmp_path):
    (tmp_path / "data.csv").write_text("dose,y\n0.3,0.1\n1.2,1\n2.1,2.2\n3.4,2.9\n3.9,4\n")
    done = run("fit", tmp_path / "data.csv", "--response", "y", "--out", tmp_path)
    assert done.exit_code == 0 and "could not be cross-validated" in done.stderr
    assert (tmp_path / "fit.nc").exists() and not (tmp_path / "held_out.csv").exists()


@pytest.mark.slow
def test_dti_is_cross_validated_by_subject(data_dir, tmp_path):
    flags = "--response", "pasat", "--group", "subject", "--covariates", "cca", "--n-basis", "6"
    run("fit", data_dir / "dti.csv", *flags, "--out", tmp_path)
    rows = pd.read_csv(tmp_path / "held_out.csv")
    r2 = 1 - np.mean((rows["observed"] - rows["estimate"]) ** 2) / rows["observed"].var(ddof=0)
    assert 0 < r2 < 0.2 and rows["subject"].nunique() == 100
    assert f"(R²\N{NO-BREAK SPACE}{r2:.3f})" in (tmp_path / "report.html").read_text("utf-8")
