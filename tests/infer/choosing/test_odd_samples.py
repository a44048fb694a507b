"""A bend can learn a few odd samples by heart. That must not keep heavy tails from being tried."""

import numpy as np

import curvesift as cs


def with_odd_spectra(seed, rows=60):
    """The response is linear in the spectra, but three were spoilt after it was measured."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 40)
    spectra = rng.normal(size=(rows, 4)) @ np.cos(np.pi * np.outer(np.arange(4), grid))
    y = spectra @ np.sin(2 * np.pi * grid) / 10 + 0.05 * rng.normal(size=rows)
    spectra[:3] += 2 * rng.normal(size=(3, 4)) @ np.cos(np.pi * np.outer(np.arange(4), grid))
    return cs.dataset(nir=spectra, y=y)


def test_flexible_effects_discount_odd_samples_as_the_default_does():
    ratios = []
    for seed in range(8):
        data, new = with_odd_spectra(seed), with_odd_spectra(100).isel(obs=slice(3, None))
        fits = (cs.fit(data, "y", model=cs.Model(effects=e)) for e in ("flexible", "linear"))
        flexible, linear = (float((fit.predict(new).estimate - new.y).std()) for fit in fits)
        ratios.append(flexible / linear)
    # In one of these the evidence for the bend and for heavy tails is equal.
    assert sum(ratio > 1.1 for ratio in ratios) <= 1, ratios
