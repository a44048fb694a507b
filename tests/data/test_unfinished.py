"""New records that are still running, for a fit of records that were stretched to 0-100%."""

import numpy as np
import pandas as pd
import pytest

import curvesift as cs
from curvesift.errors import CurvesiftWarning

RNG = np.random.default_rng(0)
EARLY, LENGTHS = RNG.normal(size=40), RNG.integers(48, 53, 40)
Y = EARLY + RNG.normal(0, 0.02, 40)
# Only a peak at a fifth of the cycle tells the response, so stretching half a record misses it.
RECORDS = [
    size * np.exp(-((np.linspace(-2, 8, n) / 0.8) ** 2)) + RNG.normal(0, 0.01, n)
    for size, n in zip(EARLY, LENGTHS, strict=True)
]


def from_files(records, folder, **options):
    lines = [
        pd.DataFrame({"id": f"B{i}", "time": range(len(v)), "v": v, "y": Y[i]})
        for i, v in enumerate(records)
    ]
    paths = [folder / "a.csv", folder / "b.csv"]
    pd.concat(lines[:3]).to_csv(paths[0], index=False)
    pd.concat(lines[3:]).to_csv(paths[1], index=False)
    return cs.read(paths, **options)


def from_arrays(records, _, **options):
    return cs.dataset(v=[pd.Series(v) for v in records], y=Y[: len(records)], **options)


@pytest.mark.parametrize("align", ["cycle", "auto"])
@pytest.mark.parametrize("read", [from_files, from_arrays])
def test_a_short_record_lies_on_the_first_part_of_the_cycle(tmp_path, read, align):
    fit = cs.fit(read(RECORDS, tmp_path, align="cycle"), "y")
    new = read([RECORDS[0], *(v[:25] for v in RECORDS[1:6])], tmp_path, align=align)
    with pytest.warns(CurvesiftWarning, match="5 of the 6 new records of 'v' are far shorter"):
        predicted = fit.predict(new)
    np.testing.assert_allclose(predicted["estimate"], Y[:6], atol=0.15)
