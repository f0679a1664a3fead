"""Regression with the horseshoe prior (Carvalho, Polson and Scott 2010), a comparator in the simulation.

β ~ N(0, σ²τ²λ²) with half-Cauchy λ and τ, and p(σ²) ∝ 1/σ². The intercept is flat. β is drawn as by Bhattacharya,
Chakraborty and Mallick (2016), and the scales through inverse gamma auxiliaries (Makalic and Schmidt 2016).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass(frozen=True)
class Draws:
    intercept: np.ndarray
    beta: np.ndarray  # (draws, M)
    noise: np.ndarray  # σ²


def sample_horseshoe(
    X: np.ndarray, y: np.ndarray, rng: np.random.Generator, draws: int = 800, burn_in: int = 400
) -> Draws:
    (n, m), centre, level = X.shape, X.mean(axis=0), y.mean()
    # Only the directions that X spans bear on β, and with correlated columns they are far fewer than n.
    directions, sizes, rows = np.linalg.svd(X - centre, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    design, target = sizes[kept, None] * rows[kept], directions[:, kept].T @ (y - level)
    out_of_reach = np.sum((y - level) ** 2) - target @ target
    local, overall, noise = np.ones(m), 1.0, y.var()
    found = Draws(np.empty(draws), np.empty((draws, m)), np.empty(draws))
    for step in range(-burn_in, draws):
        prior = overall * local
        weighted = design * np.sqrt(prior)
        factor = linalg.cho_factor(weighted @ weighted.T + np.eye(len(target)), check_finite=False)
        # With β integrated out, σ² mixes faster.
        noise = (out_of_reach + target @ linalg.cho_solve(factor, target)) / 2 / rng.gamma((n - 1) / 2)
        u = rng.normal(0, np.sqrt(noise * prior))
        gap = target - design @ u - rng.normal(0, np.sqrt(noise), len(target))
        beta = u + prior * (linalg.cho_solve(factor, gap) @ design)
        local = (rng.exponential(size=m) / (1 + 1 / local) + beta**2 / (2 * noise * overall)) / rng.exponential(size=m)
        spread = rng.exponential() / (1 + 1 / overall) + np.sum(beta**2 / local) / (2 * noise)
        overall = spread / rng.gamma((m + 1) / 2)
        if step >= 0:
            found.intercept[step] = rng.normal(level - centre @ beta, np.sqrt(noise / n))
            found.beta[step], found.noise[step] = beta, noise
    return found
