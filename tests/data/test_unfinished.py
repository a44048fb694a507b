"""New records that are still running, for a fit of records that were stretched to 0-100%."""

import numpy as np
import pandas as pd
import pytest
from support import own_messages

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
    with pytest.warns(CurvesiftWarning, match="5 of the 6 new records of 'v' are too short"):
        predicted = fit.predict(new)
    np.testing.assert_allclose(predicted["estimate"], Y[:6], atol=0.15)


def test_records_that_have_not_reached_what_matters_are_said_to_tell_little(tmp_path):
    late = [v[::-1] for v in RECORDS]
    fit = cs.fit(from_files(late, tmp_path, align="cycle"), "y")
    new = from_files([late[0], *(v[:20] for v in late[1:6])], tmp_path, align="cycle")
    with pytest.warns(CurvesiftWarning) as caught:
        fit.predict(new)
    told = " ".join(own_messages(caught))
    assert "5 of 6 predictions say little yet" in told and "the part of 'v' that matters" in told


def test_unusual_rows_are_named_by_their_ids_or_else_by_plain_numbers(tmp_path):
    fit = cs.fit(from_files(RECORDS, tmp_path, align="cycle"), "y")
    new = from_files([*RECORDS[:4], RECORDS[4] + 50], tmp_path, align="cycle")
    with pytest.warns(CurvesiftWarning, match=r"unusual \(id 'B4'\)"):
        fit.predict(new)
    with pytest.warns(CurvesiftWarning, match=r"unusual \(row 4, where the first row is 0\)"):
        fit.predict(new.drop_vars(["obs", "id"]))


@pytest.mark.parametrize(("broken_off", "seen"), [([], 76), ([40, 55], 76), ([], 83)])
def test_a_nearly_finished_record_is_judged_by_the_spread_of_the_lengths(broken_off, seen):
    rng = np.random.default_rng(0)

    def batches(lengths, seen=None):
        """Only a peak at 90% of the cycle tells the response."""
        sizes = rng.normal(size=len(lengths))
        peaks = [np.exp(-(((np.arange(n) / n - 0.9) / 0.06) ** 2))[:seen] for n in lengths]
        v = [
            pd.Series(a * p + rng.normal(0, 0.05, p.size))
            for a, p in zip(sizes, peaks, strict=True)
        ]
        return cs.dataset(v=v, y=3 * sizes + rng.normal(0, 0.2, sizes.size), align="cycle")

    fit = cs.fit(batches([*rng.integers(90, 111, 60), *broken_off]), "y")
    running, whole = (batches(rng.integers(90, 111, 40), end) for end in (seen, None))
    with pytest.warns(CurvesiftWarning) as caught:
        predicted = fit.predict(running)
    assert "40 of the 40 new records" in " ".join(own_messages(caught))
    assert ((predicted.lower < running.y) & (running.y < predicted.upper)).mean() > 0.8
    predicted = fit.predict(whole)
    assert (predicted.estimate - whole.y).std() < 0.4
    assert (predicted.upper - predicted.lower).max() < 2
