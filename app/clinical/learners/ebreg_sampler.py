"""EBREG: sparse regression with an empirical prior (Martin and Tang, arXiv 1903.00961). Arrays in, arrays out.

Given a set S of columns, β has a normal prior around its least-squares fit with precision γ·XᵀX/σ², σ² has an inverse
gamma prior, and the likelihood is raised to the power α. Both integrate out, which leaves a posterior over sets.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.hprobe.columns import hold_columns

ALPHA, GAMMA = 0.99, 0.005
PRIOR_SHAPE, PRIOR_SCALE = 0.01, 4.0
SIZE_PENALTY = 0.05
STEPS = 2500
_BURN_IN_SHARE = 0.2
_KEPT_DRAWS = 500

Chosen = tuple[int, ...]


@dataclass(frozen=True)
class Draws:
    """Draws from the posterior, one in each row. `columns` is padded with column 0, at an effect of 0."""

    columns: np.ndarray
    effects: np.ndarray
    covariate_effects: np.ndarray  # intercept first
    noise: np.ndarray  # σ²

    def deviation(self, X: np.ndarray, C: np.ndarray) -> np.ndarray:
        """The SD of the posterior predictive distribution."""
        means = C @ self.covariate_effects.T + np.einsum("nks,ks->nk", X[:, self.columns], self.effects)
        return np.sqrt(means.var(axis=1) + self.noise.mean())


@dataclass(frozen=True)
class EbregFit:
    coef: np.ndarray  # posterior means
    covariate_coef: np.ndarray
    inclusion: np.ndarray
    draws: Draws


def fit_ebreg(X: np.ndarray, y: np.ndarray, C: np.ndarray, seed: int = 0, steps: int = STEPS) -> EbregFit:
    """Samples EBREG's posterior. X is (n, M). C is (n, q), begins with the intercept, and is in every set."""
    rng, sets = np.random.default_rng(seed), _Sets(X, y, C)
    chain: list[Chosen] = [()]
    for _ in range(steps):
        chain.append(sets.step(chain[-1], rng))
    chain = chain[int(_BURN_IN_SHARE * steps) :]
    return _summarise(sets, chain[:: max(len(chain) // _KEPT_DRAWS, 1)], rng)


class _Sets:
    """Metropolis-Hastings over sets of distinct columns. Identical ones count once, with their number as a weight.

    Among thousands of columns a blind proposal is hardly ever accepted, so a column is proposed in proportion to the
    posterior of the set that it would make. One product with X gives that for all of them.
    """

    def __init__(self, X: np.ndarray, y: np.ndarray, C: np.ndarray) -> None:
        self.X, self.y, self.C = X, y, C
        self.columns = hold_columns(X)
        self._member = np.zeros(len(self.columns.counts), np.intp)
        self._member[self.columns.held_as] = np.flatnonzero(self.columns.varying)
        directions, sizes, _ = np.linalg.svd(C, full_matrices=False)
        self._basis = directions[:, sizes > 1e-9 * sizes[0]]
        self._largest = len(y) - self._basis.shape[1] - 2
        self.shape = PRIOR_SHAPE + ALPHA * len(y) / 2
        self._additions = lru_cache(32)(self._weigh_additions)

    def step(self, chosen: Chosen, rng: np.random.Generator) -> Chosen:
        move, size = rng.choice(("add", "drop", "swap")), len(chosen)
        if move == "add":
            log_odds, cumulative = self._additions(chosen)
            accepted = -rng.exponential() < log_odds - math.log(size + 1)
            return _with_one_more(chosen, cumulative, rng) if accepted else chosen
        if not size:
            return chosen
        dropped = rng.integers(size)
        rest = chosen[:dropped] + chosen[dropped + 1 :]
        log_odds, cumulative = self._additions(rest)
        if move == "swap":  # a Gibbs step, which is always accepted
            return _with_one_more(rest, cumulative, rng) if len(cumulative) else chosen
        return rest if -rng.exponential() < math.log(size) - log_odds else chosen

    def design(self, chosen: Chosen) -> np.ndarray:
        return self.X[:, self._member[list(chosen)]].astype(float)

    def _weigh_additions(self, chosen: Chosen) -> tuple[float, np.ndarray]:
        """The log of Σ π(S ∪ j) / π(S), and the running shares of its terms."""
        size, total = len(chosen), self.X.shape[1]
        if size >= min(self._largest, np.count_nonzero(self.columns.counts)):
            return -math.inf, np.empty(0)
        basis = np.linalg.qr(np.column_stack([self._basis, self.design(chosen)]))[0]
        residuals = self.y - basis @ (basis.T @ self.y)
        sums, squares = self.columns.weighted_sums(np.column_stack([np.ones(len(basis)), residuals, basis]))
        unexplained = squares - np.einsum("km,km->m", sums[2:], sums[2:])
        free = (unexplained > 1e-8 * squares) & (self.columns.counts > 0)
        if not free.any():
            return -math.inf, np.empty(0)
        scale = PRIOR_SCALE + ALPHA / 2 * residuals @ residuals
        gain = ALPHA / 2 * sums[1] ** 2 / np.where(free, unexplained, np.inf)
        log_fit = -self.shape * np.log1p(-gain / scale)
        cumulative = np.cumsum(free * self.columns.counts * np.exp(log_fit - log_fit.max()))
        log_prior = math.log((size + 1) / (total - size)) - SIZE_PENALTY * math.log(total)
        log_odds = log_prior + math.log(GAMMA / (ALPHA + GAMMA)) / 2 + log_fit.max() + math.log(cumulative[-1])
        return log_odds, cumulative / cumulative[-1]


def _with_one_more(chosen: Chosen, cumulative: np.ndarray, rng: np.random.Generator) -> Chosen:
    return tuple(sorted((*chosen, int(np.searchsorted(cumulative, rng.random(), side="right")))))


def _summarise(sets: _Sets, chain: list[Chosen], rng: np.random.Generator) -> EbregFit:
    columns, (n, q), count = sets.columns, sets.C.shape, len(chain)
    varying, width = np.flatnonzero(columns.varying), max(map(len, chain))
    draws = Draws(np.zeros((count, width), np.int32), np.zeros((count, width)), np.zeros((count, q)), np.zeros(count))
    coef, inclusion = np.zeros((2, len(columns.counts)))
    covariate_coef = np.zeros(q)
    for row, chosen in enumerate(chain):
        design = np.column_stack([sets.C, sets.design(chosen)])
        inverse = np.linalg.pinv(design, rtol=1e-9)
        fitted = inverse @ sets.y
        covariate_coef += fitted[:q]
        coef[list(chosen)] += fitted[q:]
        inclusion[list(chosen)] += 1
        draws.noise[row] = (PRIOR_SCALE + ALPHA / 2 * np.sum((sets.y - design @ fitted) ** 2)) / rng.gamma(sets.shape)
        drawn = fitted + inverse @ rng.normal(0, math.sqrt(draws.noise[row] / (ALPHA + GAMMA)), n)
        draws.covariate_effects[row], draws.effects[row, : len(chosen)] = drawn[:q], drawn[q:]
        draws.columns[row, : len(chosen)] = [rng.choice(varying[columns.held_as == held]) for held in chosen]
    shares = count * np.maximum(columns.counts, 1)
    return EbregFit(columns.spread(coef / shares), covariate_coef / count, columns.spread(inclusion / shares), draws)
