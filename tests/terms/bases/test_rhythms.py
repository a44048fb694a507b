"""Flexible effects: the strength of an oscillation in a curve."""

import numpy as np
import pytest
import xarray as xr

import curvesift as cs
from curvesift.terms.bases.rhythm import frequencies_of, waves
from curvesift.terms.source import Source

FLEXIBLE = cs.Model(effects="flexible")
SECONDS = np.arange(96) / 48


def records(seed=0, n=100, seconds=SECONDS):
    """Two records with a tone of 7 Hz and of random phase. The strength of the first matters."""
    rng = np.random.default_rng(seed)
    strength, phase = rng.uniform(0.5, 2.5, (2, n, 1)), rng.uniform(0, 2 * np.pi, (2, n, 1))
    a, b = strength * np.sin(2 * np.pi * 7 * seconds + phase)
    curves = {"a": a, "b": b}
    variables = {k: (("obs", "t"), v + 0.3 * rng.normal(size=v.shape)) for k, v in curves.items()}
    y = 2 * strength[0, :, 0] + 0.3 * rng.normal(size=n)
    return xr.Dataset(variables | {"y": ("obs", y)}, {"t": ("t", seconds, {"units": "s"})})


@pytest.fixture(scope="module")
def toned():
    return cs.fit(records(), "y", model=FLEXIBLE)


@pytest.mark.parametrize("power", [1.0, 1.1], ids=["even", "uneven"])
def test_a_tone_has_its_amplitude_at_its_frequency_whatever_its_phase(power):
    grid = 4 * np.linspace(0, 1, 400) ** power
    source = Source("x", "curve", "t", grid, np.arange(400), mean=0 * grid, measured=grid >= 0)
    tones = 3 * np.sin(2 * np.pi * 5 * grid + np.arange(4)[:, None]) + 20 * grid
    found = np.abs(waves(tones, source)) ** 2
    np.testing.assert_allclose(found.sum(axis=1) ** 0.5, 3, rtol=0.02)
    np.testing.assert_allclose(frequencies_of(source)[found.argmax(axis=1)], 5, atol=0.13)


def test_the_strength_of_a_tone_is_found_and_placed_in_frequency(toned):
    assert toned.selected == ["a"]
    assert toned.summary()["rhythm_probability"].round(1).tolist() == [1, 0]
    [stretch] = toned.locate().stretches.itertuples()
    assert 5 < stretch.start < 7 < stretch.end < 9 and stretch.effect == "positive"
    assert "cycles per s" in stretch.note and "rhythm in a matters" in str(toned)
    assert toned.score(records(seed=1))["rmse"] < 0.45


def test_a_saved_rhythm_predicts_and_draws_the_same(toned, tmp_path):
    toned.save(tmp_path / "fit.nc")
    loaded, new = cs.load(tmp_path / "fit.nc"), records(seed=1)
    xr.testing.assert_allclose(loaded.predict(new), toned.predict(new))
    assert any(axes.get_xlabel() == "Frequency (cycles per s)" for axes in loaded.plot().axes)


def test_a_shape_that_all_rows_share_hides_no_tone():
    data = records()
    with pytest.warns(cs.CurvesiftWarning, match="'a' is not linear.*rhythm"):
        cs.fit(data.assign(a=data.a + 50 * np.sign(np.sin(2 * np.pi * 7 * data.t))), "y")


def test_the_default_names_the_curve_whose_rhythm_it_misses():
    with pytest.warns(cs.CurvesiftWarning, match="'a' is not linear.*rhythm.*flexible"):
        cs.fit(records(), "y")
