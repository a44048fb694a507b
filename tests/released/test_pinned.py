"""Results of release 0.1.0 on seeded problems. Run this file with that release to rewrite them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import example_program, slow_if, small_data

import curvesift as cs

PINNED = Path(__file__).parent / "pinned.json"


def problems():
    data, weak = small_data(seed=1, n=80), small_data(seed=8, n=25, strength=0.3, noise=0.6)
    rng, score = np.random.default_rng(0), (data.y - data.y.mean()).to_numpy()
    labels = {"clinic": ("obs", np.arange(80) % 10), "died": ("obs", rng.random(80) < 0.7)}
    data = data.assign_coords(labels)
    counts = data.assign(y=("obs", rng.poisson(np.exp(0.5 + 0.3 * score))))
    paper = {"model": cs.Model.paper(), "method": "mean-field", "n_basis": [5, 6, 10]}
    return {
        "default": (data, {}),
        "default, weak": (weak, {}),
        "default, searched": (cs.studies.wide(n=100, n_curves=12).data, {}),
        "groups": (data, {"group": "clinic"}),
        "paper": (data, paper),
        "paper, correlated": (cs.studies.correlated().data, paper),
        "program": (weak, {"model": example_program("favoured_curves.py", "favouring")(["b"])}),
        "bernoulli": (data.assign(y=("obs", score > 0.3)), {"model": cs.Model(family="bernoulli")}),
        "poisson": (counts, {"model": cs.Model(family="poisson")}),
        "lognormal": (
            data.assign(y=np.exp(data.y)),
            {"model": cs.Model(family="lognormal"), "event": "died"},
        ),
    }


def results(data, options):
    fit = cs.fit(data, "y", **options)
    predicted = fit.predict(data.isel(obs=[0, 1, 2]))
    return {
        "inclusion": fit.inclusion.tolist(),
        "variance_share": fit.summary()["variance_share"].tolist(),
        "intercept": fit.intercept,
        "elbo": fit.metrics["elbo"],
        "coefficient": fit.coefficient(fit.inclusion.index[0]).estimate.values[::10].tolist(),
        **{key: predicted[key].values.tolist() for key in ("estimate", "lower", "upper")},
    }


@pytest.mark.parametrize("name", slow_if(lambda name: name.startswith("paper"), problems()))
def test_results_are_those_of_the_release(name):
    """The paper's method to rounding. The default has other priors, but draws the same picture."""
    pinned, found = json.loads(PINNED.read_text())[name], results(*problems()[name])
    if name.startswith("paper"):
        for key, values in found.items():
            np.testing.assert_allclose(values, pinned[key], rtol=1e-5, atol=1e-7, err_msg=key)
    np.testing.assert_allclose(found["inclusion"], pinned["inclusion"], atol=0.2)
    width = np.subtract(pinned["upper"], pinned["lower"])
    # That release's interval for a small probability was too narrow: 0.026, where NUTS has 0.078.
    slack = 0.25 * width + 0.05 * (name == "bernoulli")
    for key in ("estimate", "lower", "upper"):
        assert (np.abs(np.subtract(found[key], pinned[key])) <= slack).all(), key


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = (f"{json.dumps(k)}: {json.dumps(results(*v))}" for k, v in problems().items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
