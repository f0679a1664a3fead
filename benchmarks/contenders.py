"""The methods of the paper's simulation, behind one signature."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np
from sklearn.linear_model import LassoCV

from app.clinical.learners.ebreg_sampler import fit_ebreg
from app.hprobe import HProbe
from benchmarks.horseshoe import sample_horseshoe

LEVEL = 0.95
_TAILS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]


@dataclass(frozen=True)
class Rows:
    X: np.ndarray
    V: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Answer:
    """What a method predicts for the new rows."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    selected: np.ndarray | None = None
    omega: np.ndarray | None = None


def _hprobe(old: Rows, new: Rows, step: float, heteroscedastic: bool = True, standardise_y: bool = True) -> Answer:
    V, V_new = (old.V, new.V) if heteroscedastic else (None, None)
    model = HProbe(step, standardise_y=standardise_y).fit(old.X, old.y, V)
    omega = model.variance_coef_ if heteroscedastic else None
    lower, upper = model.predict_interval(new.X, V_new, level=LEVEL)
    return Answer(model.predict(new.X), lower, upper, model.inclusion_prob_ > 0.5, omega)


def _lasso(old: Rows, new: Rows) -> Answer:
    """Fits the LASSO, with a split-conformal interval."""

    def fit(rows: slice) -> LassoCV:
        return LassoCV(eps=0.01, alphas=25, tol=1e-3, cv=5).fit(old.X[rows].astype(np.float32), old.y[rows])

    middle = len(old.y) // 2
    whole, half = fit(slice(None)), fit(slice(middle))
    errors = np.sort(np.abs(old.y[middle:] - half.predict(old.X[middle:])))
    centre, reach = half.predict(new.X), errors[math.ceil((len(errors) + 1) * LEVEL) - 1]
    return Answer(whole.predict(new.X), centre - reach, centre + reach, whole.coef_ != 0)


def _ebreg(old: Rows, new: Rows) -> Answer:
    fit = fit_ebreg(old.X, old.y, np.ones((len(old.y), 1)))
    mean = fit.covariate_coef + new.X @ fit.coef
    reach = NormalDist().inv_cdf(_TAILS[1]) * fit.draws.deviation(new.X, np.ones((len(new.X), 1)))
    return Answer(mean, mean - reach, mean + reach, fit.inclusion > 0.5)


def _from_draws(means: np.ndarray, variances: np.ndarray, selected: np.ndarray | None = None) -> Answer:
    """Turns posterior draws into an answer. `means` has a row for each new row, and a column for each draw."""
    lower, upper = np.quantile(np.random.default_rng(0).normal(means, np.sqrt(variances)), _TAILS, axis=1)
    return Answer(means.mean(axis=1), lower, upper, selected)


def _horseshoe(old: Rows, new: Rows) -> Answer:
    """Fits the horseshoe. A predictor counts as selected if its credible interval excludes 0."""
    draws = sample_horseshoe(old.X.astype(float), old.y, np.random.default_rng(0))
    low, high = np.quantile(draws.beta, _TAILS, axis=0)
    return _from_draws(draws.intercept + new.X @ draws.beta.T, draws.noise, low * high > 0)


def _bart(old: Rows, new: Rows) -> Answer:
    """stochtree's BART with a variance forest, a close relative of HBART. The mean sees X, and the variance V."""
    from stochtree import BARTModel  # of the extra `bench`

    model, m = BARTModel(), old.X.shape[1]
    model.sample(
        np.column_stack([old.X, old.V]),
        old.y,
        X_test=np.column_stack([new.X, new.V]),
        num_gfr=10,
        num_burnin=100,
        num_mcmc=500,
        general_params={"random_seed": 0, "sample_sigma2_global": False, "num_threads": 1},
        mean_forest_params={"keep_vars": list(range(m))},
        variance_forest_params={"num_trees": 40, "keep_vars": list(range(m, m + old.V.shape[1]))},
    )
    return _from_draws(model.y_hat_test, model.sigma2_x_test)


Contender = Callable[[Rows, Rows], Answer]
ON_EVERY_GRID: dict[str, Contender] = {
    "H-PROBE": partial(_hprobe, step=1.0),
    "H-PROBE, step 0.1": partial(_hprobe, step=0.1),
    "PROBE": partial(_hprobe, step=1.0, heteroscedastic=False),
    "PROBE, unit start": partial(_hprobe, step=1.0, heteroscedastic=False, standardise_y=False),
    "LASSO": _lasso,
}
ON_THE_SMALL_GRID: dict[str, Contender] = {"EBREG": _ebreg, "Horseshoe": _horseshoe, "BART, variance forest": _bart}
