"""One function for each step of an iteration. Symbols are those of docs/method.md."""

from dataclasses import dataclass

import numpy as np

from app.hprobe.columns import HeldColumns

# Below this share of its terms, a difference is rounding error.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Effects:
    """The estimates for each held column: β, S² and p."""

    beta: np.ndarray
    variance: np.ndarray
    inclusion: np.ndarray


@dataclass(frozen=True)
class Moments:
    """The moments of the effects.

    For each column, the mean p·β and the variance β²·p(1−p) of its effect. For each row, W and Var W.
    """

    effect: np.ndarray
    effect_variance: np.ndarray
    joint: np.ndarray
    joint_variance: np.ndarray


@dataclass(frozen=True)
class InnerProducts:
    """The w-weighted products ⟨·,·⟩ once the covariates are regressed out, and the plain Σ w·x²."""

    xx: np.ndarray
    xy: np.ndarray
    xW: np.ndarray
    Wy: float
    WW: float
    squares: np.ndarray


def inner_products(
    columns: HeldColumns, covariates: np.ndarray, y: np.ndarray, joint: np.ndarray, weights: np.ndarray
) -> InnerProducts:
    """Computes the products that the estimates need, in one pass over X.

    `covariates` is C, of full rank, with the intercept first.
    """
    root = np.sqrt(weights)[:, None]
    basis = np.linalg.qr(covariates * root)[0]
    targets = np.column_stack([y, joint]) * root
    targets -= basis @ (basis.T @ targets)
    # The basis begins with the intercept, so w itself serves in its place and gives Σ w·x² as well.
    sums, squares = columns.weighted_sums(np.column_stack([root, basis[:, 1:], targets]) * root)
    explained = sums[0] ** 2 / weights.sum() + np.einsum("km,km->m", sums[1:-2], sums[1:-2])
    Wy, WW = targets[:, 1] @ targets
    return InnerProducts(squares - explained, sums[-2], sums[-1], float(Wy), float(WW), squares)


def marginal_estimates(products: InnerProducts) -> tuple[np.ndarray, np.ndarray]:
    """β̂ and Ŝ² of each column alone, for the first iteration."""
    return _ratios(products.xy, np.ones_like(products.xx), products.xx, products.squares)


def partial_estimates(products: InnerProducts, moments: Moments, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """β̂ and Ŝ² of each column, beside the joint effect of all the others."""
    a, r1, c = products.xx, products.xy, moments.effect
    b = products.xW - c * a
    r2 = products.Wy - c * r1
    total = products.WW + weights @ moments.joint_variance
    d = total - c * (products.xW + b) - products.squares * moments.effect_variance
    # A column with no others beside it has d = 0, and its estimate is the marginal one.
    d = np.maximum(d, 1e-8 * total + 1e-100)
    return _ratios(d * r1 - b * r2, d, a * d - b * b, products.squares * d)


def _ratios(
    for_beta: np.ndarray, for_variance: np.ndarray, determinant: np.ndarray, magnitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    singular = determinant <= _SINGULAR * magnitude
    with np.errstate(all="ignore"):
        beta, variance = for_beta / determinant, for_variance / determinant
    beta[singular], variance[singular] = 0, 1
    return beta, variance


def damped(effects: Effects, beta: np.ndarray, variance: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """β and S², moved towards β̂ and Ŝ² at the learning rate q."""
    return (1 - rate) * effects.beta + rate * beta, 1 / ((1 - rate) / effects.variance + rate / variance)


def take_moments(columns: HeldColumns, effects: Effects) -> Moments:
    effect = effects.inclusion * effects.beta
    variance = effect * (effects.beta - effect)
    return Moments(effect, variance, *columns.moments(effect * columns.counts, variance * columns.counts))


def fit_overall(
    covariates: np.ndarray, y: np.ndarray, moments: Moments, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(φ₀, α, φ), their covariance Ψ, and the residuals."""
    design = np.column_stack([covariates[:, 0], moments.joint, covariates[:, 1:]])
    weighted = design.T * weights
    observed = weighted @ design
    expected = observed.copy()
    expected[1, 1] += weights @ moments.joint_variance
    # W may be tiny, or nil: scale first, so that only true collinearity is dropped.
    scale = np.sqrt(np.where(expected.diagonal() > 0, expected.diagonal(), 1))
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(expected / scales)
    kept = values > 1e-13 * values[-1]
    inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T / scales
    coef = inverse @ (weighted @ y)
    return coef, inverse @ observed @ inverse, y - design @ coef


def change(old: Moments, new: Moments, weights: np.ndarray) -> float:
    """How much the joint effect has changed in an iteration: max((W − W_old)² / Var W_old) / log n.

    Where no row has a variance, the change is measured against the noise.
    """
    squares = (new.joint - old.joint) ** 2
    counted = old.joint_variance > 0
    ratios = squares[counted] / old.joint_variance[counted] if counted.any() else squares * weights
    return float(ratios.max() / np.log(len(squares)))
