import numpy as np
import pytest

from benchmarks.horseshoe import sample_horseshoe


def test_the_sampler_finds_the_posterior_that_quadrature_gives():
    """With two columns, β and σ² integrate out in closed form, and λ₁, λ₂ and τ are summed on a grid."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 2)) + rng.normal(size=(25, 1))
    y = 4 + X @ [0.6, 0.15] + rng.normal(size=25)
    A, b = X - X.mean(axis=0), y - y.mean()
    half_cauchy = np.tan(np.pi / 2 * (np.arange(60) + 0.5) / 60)  # at equal steps of probability
    first, second, overall = np.array(np.meshgrid(half_cauchy, half_cauchy, half_cauchy)).reshape(3, -1)
    prior = np.column_stack([first * overall, second * overall]) ** 2
    precision = A.T @ A + np.eye(2) / prior[:, None]
    means = np.linalg.solve(precision, A.T @ b)
    squares = b @ b - means @ (A.T @ b)
    weights = (np.linalg.det(precision) * prior.prod(axis=1)) ** -0.5 * squares ** (-24 / 2)
    weights /= weights.sum()

    draws = sample_horseshoe(X, y, rng, draws=12_000)

    assert draws.beta.mean(axis=0) == pytest.approx(weights @ means, abs=0.015)
    assert draws.noise.mean() == pytest.approx(weights @ squares / 22, rel=0.02)
