"""Noise that needs the rows, fitted a chunk at a time, against the fit that holds them all."""

import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter
from support import small_data

import curvesift as cs
from curvesift.data.columns import Column
from curvesift.terms.products import ROW, ChunkedMatrix

# Up to 20,000 rows are held. A few more change the answer by far less than is asserted.
HELD, ROWS = 20_000, 20_005
STUDENT = cs.Model(noise="student")


@pytest.fixture(scope="module")
def tall():
    data, rng = small_data(n=ROWS, strength=0.035), np.random.default_rng(1)
    site = np.arange(ROWS) % 20
    noise = 0.5 * rng.normal(size=20)[site] + lfilter([0.5], [1, -0.3], rng.standard_t(3, ROWS))
    labels = {"site": site.astype(str), "day": np.arange(ROWS), "w": rng.uniform(0.5, 2, ROWS)}
    return data.assign(y=data.y + noise).assign_coords({k: ("obs", v) for k, v in labels.items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"group": "auto"},
        {"weights": "w"},
        {"order": "day"},
        {"model": STUDENT},
        {"model": STUDENT, "group": "site", "order": "day", "weights": "w"},
    ],
    ids=["batches", "weights", "order", "student", "all"],
)
def test_a_streamed_fit_is_that_of_all_rows(tall, options):
    options = {"group": None, "order": None, "model": cs.Model(noise="normal")} | options
    held = cs.fit(tall.isel(obs=slice(HELD)), "y", n_basis=4, **options)
    lazy = cs.fit(tall.chunk(obs=6000), "y", n_basis=4, **options)
    assert len(lazy.design.matrix) < HELD
    in_memory = [cs.fit(tall, "y", n_basis=4, **options)] if options["order"] else []
    for fit in (lazy, *in_memory):
        assert fit.settings["group"] == held.settings["group"]
        assert (fit.inclusion - held.inclusion).abs().max() < 0.08
        found, wanted = (each.coefficient("a") for each in (fit, held))
        width = wanted.upper - wanted.lower
        assert (abs(found.estimate - wanted.estimate) < 0.05 * width).all()
        # In time order, held rows take their Student-t weights as known, which narrows a band.
        widest = 1.3 if options["order"] and options["model"] is STUDENT else 1.15
        assert 0.9 < ((found.upper - found.lower) / width).mean() < widest
        found, wanted = (each.predict(tall.isel(obs=slice(50))) for each in (fit, held))
        np.testing.assert_allclose(found.upper, wanted.upper, atol=0.05)
        for name in {"noise_correlation", "rmse"} & set(held.metrics):
            assert fit.metrics[name] == pytest.approx(held.metrics[name], abs=0.03)
    assert lazy.locate() is not None


def test_products_pair_rows_that_lie_in_any_chunks():
    rng, count = np.random.default_rng(0), 3500
    matrix, order, rows = rng.normal(size=(count, 3)), rng.permutation(count), np.zeros(count, ROW)
    for name in ("weight", "beside", "total", "score"):
        rows[name] = rng.random(count)
    rows["number"], rows["group"], rows["previous"] = np.arange(count), order % 7, -1
    rows["previous"][order[1:]], rows["is_awaited"][order[:-1]] = order[:-1], True
    lazy = Column("x", "curve", pytest.importorskip("dask.array").from_array(matrix, (300, 3)))
    found = ChunkedMatrix([lazy]).weighted_products(rows)
    beside = sparse.csr_array((rows["beside"][order[1:]], (order[1:], order[:-1])), (count, count))
    columns = np.column_stack([np.ones(count), matrix])
    precision = sparse.diags_array(rows["weight"]) + beside + beside.T
    np.testing.assert_allclose(found.gram, columns.T @ precision @ columns)
    np.testing.assert_allclose(found.scores, rows["score"] @ columns)
    members = rows["group"] == np.arange(7)[:, None]
    np.testing.assert_allclose(found.sums, members * rows["total"] @ columns)
    assert found.unpaired.size == 0
