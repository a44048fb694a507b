"""The paper's Algorithm 1, line by line in NumPy, as a peer for timing."""

import numpy as np
from scipy.special import betaln, digamma, entr, expit, gammaln


def algorithm_1(matrix, y, size, start, lambda2=100.0, delta=0.1, tol=1e-3, max_iter=500):
    """The final ELBO and the number of sweeps, for a centred y and `size` columns per curve."""
    (n, m), p = matrix.shape, len(start)
    gram, products = matrix.T @ matrix, matrix.T @ y
    same = np.kron(np.eye(p), np.ones((size, size)))
    pz, lambda2, eta = np.array(start, dtype=float), np.full(p, lambda2), np.ones(m)
    shape, inverse_noise, elbo = delta + (n + m) / 2, 1 / y.var(ddof=1), -np.inf

    def expected_gram(pz):
        weights = np.repeat(pz, size)
        return gram * (np.outer(weights, weights) + same * (weights - weights**2))

    def expected_rss(pz):
        linear = (np.repeat(pz, size) * mean) @ products
        return y @ y - 2 * linear + np.sum(expected_gram(pz) * moments)

    for sweep in range(1, max_iter + 1):  # noqa: B007
        inverse = np.linalg.inv(np.diag(eta) + expected_gram(pz))
        mean, covariance = inverse @ (np.repeat(pz, size) * products), inverse / inverse_noise
        moments = covariance + np.outer(mean, mean)
        rate = delta + (expected_rss(pz) + eta @ np.diag(moments)) / 2
        inverse_noise = shape / rate
        chi, psi = np.diag(moments) * inverse_noise, np.repeat(lambda2, size)
        eta, tau2 = np.sqrt(psi / chi), np.sqrt(chi / psi) + 1 / psi
        a, b = pz + 0.5, 1.5 - pz
        for j in range(p):
            off, on = (expected_rss(np.where(np.arange(p) == j, r, pz)) for r in (0, 1))
            pz[j] = expit(digamma(a[j]) - digamma(b[j]) - inverse_noise * (on - off) / 2)
        lambda2 = 2 * size / tau2.reshape(p, size).sum(axis=1)

        rates = np.repeat(lambda2, size) / 2
        squares = expected_rss(pz) + eta @ np.diag(moments)
        bound = (m - n * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1]) / 2
        bound += delta * np.log(delta) - gammaln(delta) - shape * np.log(rate) + gammaln(shape)
        bound += shape - inverse_noise * (delta + squares / 2)
        bound += np.sum(np.log(rates) - rates * tau2 + (1 - np.log(psi / (2 * np.pi))) / 2)
        bound += np.sum(
            (pz + 0.5 - a) * (digamma(a) - digamma(b)) + betaln(a, b) - betaln(0.5, 0.5)
        )
        bound += np.sum(entr(pz) + entr(1 - pz))
        gain, elbo = bound - elbo, bound
        if gain <= tol:
            break
    return elbo, sweep
