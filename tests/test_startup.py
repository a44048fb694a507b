"""What is imported and compiled, and when."""

import subprocess
import sys

import jax
import pytest
from support import small_data

import curvesift as cs


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_help_imports_nothing_heavy():
    loaded = modules_after("from curvesift.cli import main; main(['--help'])")
    assert "click" in loaded and not {"jax", "numpy", "pandas"} & loaded


def test_a_fit_and_its_summary_import_no_plotting_and_no_extras():
    loaded = modules_after(
        "import curvesift as cs; print(cs.fit(cs.studies.correlated().data, 'y'))"
    )
    assert "numpyro" in loaded and not {"arviz", "matplotlib", "sklearn", "distributed"} & loaded


def test_a_saved_fit_predicts_without_jax(data, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    data.to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    arguments = ["predict", str(tmp_path), str(tmp_path / "new.nc")]
    loaded = modules_after(f"from curvesift.cli import main; sys.argv += {arguments}; main()")
    assert "h5py" in loaded and not {"jax", "numpyro", "arviz", "matplotlib"} & loaded
    assert "scipy.interpolate" not in loaded


@pytest.fixture(scope="module")
def compilations():
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(1.0)
    assert seen, "the listener must hear a compilation"
    return seen


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": cs.Model.paper(), "method": "mean-field", "n_basis": 4},
        {"model": cs.Model(family="poisson")},
        {"method": cs.Gibbs(draws=20, warmup=0, extensions=0), "n_basis": 4},
    ],
)
@pytest.mark.slow
def test_refitting_with_other_rows_compiles_nothing(compilations, options):
    def refit(n):
        data = small_data(n, n)
        data["y"] = abs(data.y).round()
        fit = cs.fit(data, "y", progress=False, **options)
        return fit.summary(), fit.predict(data)

    refit(50)
    compilations.clear()
    refit(173)
    assert compilations == []


def test_the_users_jax_settings_are_left_alone(fit):
    assert fit.idata is not None and jax.numpy.ones(1).dtype == "float32"
