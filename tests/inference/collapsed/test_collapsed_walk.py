"""The collapsed evidence and the walk on it, against dense algebra and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from curvesift.inference.collapsed import evidence as evidence_module
from curvesift.inference.collapsed.evidence import Evidence, Products, Setting
from curvesift.inference.collapsed.scales import scale_grid
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.hierarchy import Basis, InclusionPrior, SlabPrior, TermPrior

ROWS, ONE = 30, np.ones(1)


def dense_log_evidence(columns, y, shape):
    """Against no columns, whose coefficients have the noise's variance: 1, or inverse-gamma."""
    covariance = np.eye(y.size) + columns @ columns.T
    squares = y @ np.linalg.solve(covariance, y)
    gain = (y @ y - squares) / 2 if shape is None else -shape * np.log(squares / (y @ y))
    return gain - np.linalg.slogdet(covariance)[1] / 2


def evidence_of(x, y, bases, kind="gamma", shape=15.0):
    products = Products(x.T, x.T, y @ x, shape and (shape, y @ y))
    grid = scale_grid(SlabPrior(ONE, ONE, ONE, kind, float(kind == "gamma"), False))
    return Evidence(products, bases, np.full(bases[-1].term + 1, 0.5), grid)


@pytest.mark.parametrize("keeps_products", [True, False])
@pytest.mark.parametrize("shape", [None, 15.0])
def test_evidence_and_bayes_factors_match_dense_algebra(shape, keeps_products, monkeypatch):
    if not keeps_products:
        monkeypatch.setattr(evidence_module, "_KEPT_VALUES", 0)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 12)).cumsum(axis=1) / 2
    y = x[:, 1] - x[:, 8] + rng.normal(size=ROWS)
    places = [(0, 0, 3, [0, 1]), (1, 3, 1, [0]), (2, 4, 3, [0, 1]), (2, 7, 5, [7, 8])]
    bases = [
        Basis(term, start, rng.normal(size=(len(n), k, k)), np.array(n), rng.normal(size=len(n)))
        for term, start, k, n in places
    ]
    forms = {
        (b.term, n): (x[:, b.columns] @ b.maps[i], b.log_prior[i])
        for b in bases
        for i, n in enumerate(b.numbers)
    }

    def dense(on):
        blocks = [forms[t, own.form][0] * np.sqrt(0.5 * np.exp(own.scale)) for t, own in on.items()]
        return dense_log_evidence(np.hstack(blocks), y, shape)

    evidence, on = evidence_of(x, y, bases, shape=shape), {1: Setting(0, -1.0), 0: Setting(1, 0.6)}
    given = evidence.given(on)
    assert given.log_evidence == pytest.approx(dense(on), rel=1e-8)
    weights, totals = given.weigh(np.array([2])), []
    assert sorted(weights.forms) == [0, 1, 7, 8]
    for form, found in zip(weights.forms, weights.logs, strict=True):
        gains = [dense(on | {2: Setting(form, scale)}) - dense(on) for scale in weights.scales[:90]]
        wanted = gains + given.log_scale_prior[:90] + forms[2, form][1]
        counts = wanted > wanted.max() - 3
        np.testing.assert_allclose(found[:90][counts], wanted[counts], atol=0.08)
        totals.append(logsumexp(wanted))
    assert weights.by_term(np.array([2]))[0] == pytest.approx(logsumexp(totals), abs=0.02)


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_a_factor_changed_many_times_gives_the_evidence_of_a_new_one(share, monkeypatch):
    monkeypatch.setattr(evidence_module, "_MOST_REMOVED", share)
    rng, sizes = np.random.default_rng(0), [3, 1, 5, 2, 4, 3]
    x, starts = rng.normal(size=(ROWS, 18)).cumsum(axis=1), np.cumsum([0, *sizes])
    y, only = x[:, 4] + rng.normal(size=ROWS), (np.zeros(1, dtype=int), np.zeros(1))
    bases = [Basis(t, starts[t], np.eye(size)[None], *only) for t, size in enumerate(sizes)]
    evidence, on = evidence_of(x, y, bases), {}
    for _ in range(200):
        for term in rng.choice(6, rng.integers(1, 3), replace=False).tolist():
            on.pop(term, None)
            on |= {term: Setting(0, rng.normal(0, 3))} if rng.random() < 0.7 else {}
        blocks = [x[:, bases[t].columns] * np.sqrt(np.exp(own.scale) / 2) for t, own in on.items()]
        wanted = dense_log_evidence(np.hstack([x[:, :0], *blocks]), y, 15.0)
        assert evidence.given(on).log_evidence == pytest.approx(wanted, abs=1e-6)


def single_columns(x, y, chances, parents):
    """A walk over columns of a fixed prior variance, and each one's exact probability."""
    count, none = x.shape[1], np.zeros(0, dtype=int)
    only = np.ones((1, 1, 1)), np.zeros(1, dtype=int), np.zeros(1)
    evidence = evidence_of(x, y, [Basis(j, j, *only) for j in range(count)], "fixed")
    prior = TermPrior(InclusionPrior(none, none, "fixed"), none, np.array(chances), parents)
    subsets, logs = np.array(list(product([False, True], repeat=count))), []
    for on in subsets:
        allowed = np.array([on[list(own)].all() for own in parents])
        chance = np.prod(np.where(on, prior.chance * allowed, 1 - prior.chance * allowed))
        logs.append(np.log(chance + 1e-300) + dense_log_evidence(x[:, on] * 0.5**0.5, y, 15.0))
    return Walk(evidence, prior, {}), softmax(logs) @ subsets


def frequencies(walk, step, sweeps=2500):
    counts = np.zeros(walk.prior.chance.size)
    for _ in range(sweeps):
        step()
        counts[list(walk.on)] += 1
    return counts / sweeps


def test_updates_and_swaps_match_enumeration():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 1)) + 0.3 * rng.normal(size=(ROWS, 4))
    y, terms = x[:, 0] + rng.normal(size=ROWS), np.arange(4)
    walk, exact = single_columns(x, y, [0.1, 0.3, 0.2, 0.4], ((),) * 4)
    found = frequencies(walk, lambda: (walk.update(terms, np.full(4, 0.3)), walk.swap(terms)))
    np.testing.assert_allclose(found, exact, atol=0.04)


def test_a_corrected_block_follows_the_true_evidence():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 1)) + 0.5 * rng.normal(size=(ROWS, 3))
    y, terms, shifts = x[:, 0] + rng.normal(size=ROWS), np.arange(3), np.array([-1.2, 0.8, 1.0])
    # The walk's prior is off by these log odds, which the correction puts right.
    exact = single_columns(x, y, expit(shifts), ((),) * 3)[1]
    walk, uncorrected = single_columns(x, y, [0.5] * 3, ((),) * 3)
    walk.correction = lambda on: shifts[list(on)].sum()
    chances = [walk.update_as_block(terms, np.ones(3)) for _ in range(1500)]
    assert np.abs(uncorrected - exact).max() > 0.15
    np.testing.assert_allclose(np.mean(chances, axis=0), exact, atol=0.04)


def test_a_parent_that_matters_only_with_its_bend_comes_and_goes_with_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 2))
    y, terms = 2.5 * x[:, 1] + rng.normal(size=ROWS), np.arange(2)
    # The parent is so improbable that the pair's evidence just makes up for it.
    chance = 4 * np.exp(-dense_log_evidence(x * 0.5**0.5, y, 15.0))
    walk, exact = single_columns(x, y, [chance, 0.25], ((), (0,)))
    assert chance < 1e-4 and 0.4 < exact.min() < 0.6
    assert not frequencies(walk, lambda: walk.update(terms, np.zeros(2)), 300).any()
    found = frequencies(walk, lambda: (walk.update(terms, np.zeros(2)), walk.toggle([0, 1])))
    np.testing.assert_allclose(found, exact, atol=0.04)
