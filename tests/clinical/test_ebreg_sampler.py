"""Against the exact posterior, which five columns allow: all 32 sets are listed."""

import itertools
import math

import numpy as np
import pytest

from app.clinical.learners.ebreg_sampler import ALPHA, GAMMA, PRIOR_SCALE, PRIOR_SHAPE, SIZE_PENALTY, fit_ebreg


def exact(X, y, C, X_new, C_new):
    (n, m), shape, found = X.shape, PRIOR_SHAPE + ALPHA * len(y) / 2, []
    for flags in map(np.array, itertools.product((False, True), repeat=m)):
        design, new, size = np.column_stack([C, X[:, flags]]), np.column_stack([C_new, X_new[:, flags]]), flags.sum()
        if np.linalg.matrix_rank(design) < design.shape[1]:
            continue
        coef = np.linalg.lstsq(design, y)[0]
        scale = PRIOR_SCALE + ALPHA / 2 * np.sum((y - design @ coef) ** 2)
        prior = m ** (-SIZE_PENALTY * size) / math.comb(m, size)
        weight = prior * (GAMMA / (ALPHA + GAMMA)) ** (size / 2) * (scale / n) ** -shape
        leverage = np.einsum("ij,jk,ik->i", new, np.linalg.inv(design.T @ design), new)
        found.append((weight, flags, new @ coef, scale / (shape - 1) * (1 + leverage / (ALPHA + GAMMA))))
    weights, flags, means, variances = map(np.array, zip(*found, strict=True))
    weights /= weights.sum()
    return weights @ flags, weights @ means, np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)


@pytest.mark.parametrize("kind", ["numbers", "binary, with twins"])
def test_the_sampler_finds_the_exact_posterior(kind):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(50, 5)) + rng.normal(size=(50, 1))
    if kind != "numbers":
        X = np.column_stack([X[:, :4], X[:, 0]]) > 0
    C = np.column_stack([np.ones(50), rng.normal(size=50)])
    y = C @ [3, 1] + X[:, :3] / X[:, :3].std() @ [0.9, 0.6, 0.4] + rng.normal(size=50)
    inclusion, mean, deviation = exact(X[:40], y[:40], C[:40], X[40:], C[40:])
    assert ((inclusion > 0.1) & (inclusion < 0.9)).any(), "the case must leave the sampler something to weigh"

    fit = fit_ebreg(X[:40], y[:40], C[:40], steps=20_000)

    assert fit.inclusion == pytest.approx(inclusion, abs=0.05)
    assert C[40:] @ fit.covariate_coef + X[40:] @ fit.coef == pytest.approx(mean, abs=0.1)
    assert fit.draws.deviation(X[40:], C[40:]) == pytest.approx(deviation, rel=0.04)
