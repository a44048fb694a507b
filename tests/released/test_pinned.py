"""The paper's method repeats release 0.1.0. Run this file with that release to rewrite the pins."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import small_data

import curvesift as cs

PINNED = Path(__file__).parent / "pinned.json"
PROBLEMS = {
    "paper": lambda: small_data(seed=1, n=80),
    "paper, correlated": lambda: cs.studies.correlated().data,
}


def results(data):
    fit = cs.fit(data, "y", model=cs.Model.paper(), method="mean-field", n_basis=[5, 6, 10])
    predicted = fit.predict(data.isel(obs=[0, 1, 2]))
    return {
        "inclusion": fit.inclusion.tolist(),
        "variance_share": fit.summary()["variance_share"].tolist(),
        "intercept": fit.intercept,
        "elbo": fit.metrics["elbo"],
        "coefficient": fit.coefficient(fit.inclusion.index[0]).estimate.values[::10].tolist(),
        **{key: predicted[key].values.tolist() for key in ("estimate", "lower", "upper")},
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_results_are_those_of_the_release_to_rounding(name):
    pinned = json.loads(PINNED.read_text())[name]
    for key, values in results(PROBLEMS[name]()).items():
        np.testing.assert_allclose(values, pinned[key], rtol=1e-5, atol=1e-7, err_msg=key)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = (f"{json.dumps(k)}: {json.dumps(results(make()))}" for k, make in PROBLEMS.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
