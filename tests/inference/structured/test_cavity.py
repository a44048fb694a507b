"""What a subset leaves to other terms, against dense linear algebra."""

import numpy as np
import pytest
from support import small_data

import curvesift as cs
from curvesift.design.prepare import Prepared
from curvesift.design.statistics import summarise
from curvesift.inference.problem import Problem
from curvesift.inference.structured import subset
from curvesift.inference.structured.search import Search


@pytest.fixture(scope="module")
def problem():
    data = small_data(n=120)
    model = cs.Model(effects="flexible", noise="normal")
    fit = cs.fit(data.assign(y=data.y + data.dose**2), "y", model=model, n_basis=5)
    return Problem(fit.model, Prepared(fit.design, fit.y, summarise(fit.design.matrix, fit.y)))


def test_freeing_a_term_with_its_bend_gives_the_ratio_of_two_ridge_evidences(problem):
    search, terms = Search(problem), (0, 4, 5)
    search.fit(terms, search.best)
    cavity, y = search.cavity(terms), problem.prepared.y - problem.prepared.y.mean()
    wide, prior = cavity.component.wide, problem.hierarchy.noise
    columns = problem.design.matrix @ cavity.model.coefficients(np.eye(wide.size)).T

    def evidence(count):
        covariance = np.eye(y.size) + columns[:, :count] / wide[:count] @ columns[:, :count].T
        rate = prior.rate + y @ np.linalg.solve(covariance, y) / 2
        shape = prior.shape + (y.size - 1) / 2
        return -np.linalg.slogdet(covariance)[1] / 2 - shape * np.log(rate)

    wanted = evidence(wide.size) - evidence(cavity.model.scales.sizes[0])
    assert cavity.own_gain((4, 5)) == pytest.approx(wanted, rel=1e-6)


def test_kept_products_and_dropped_factors_change_no_weight(problem, monkeypatch):
    def weights(keeps):
        search = Search(problem)
        assert search.weigher.columns.keeps_products == keeps
        search.seed_from_above()
        search.explore(1e-4, 50)
        return search.log_weights

    plain = weights(False)
    monkeypatch.setattr(subset, "_MANY", 1)
    monkeypatch.setattr(subset, "_KEPT_VALUES", 0)
    assert weights(True) == pytest.approx(plain, abs=1e-6) and len(plain) > 4
