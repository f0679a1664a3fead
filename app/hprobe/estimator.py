"""`HProbe`, the public estimator, which follows scikit-learn's conventions."""

import warnings
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from app.hprobe.columns import hold_columns
from app.hprobe.iteration import Iteration
from app.hprobe.posterior import Posterior
from app.hprobe.variance import VarianceModel

_SETTINGS = ("inclusion_step", "variance_penalty", "max_iter", "standardise_y")


class ConvergenceWarning(UserWarning):
    """The fit did not settle, or found no signal in X."""


class NotFittedError(ValueError, AttributeError):
    """`fit` has not been called."""


class HProbe:
    """Sparse regression whose noise variance depends on covariates (Zgodic et al., arXiv 2309.08783).

    `inclusion_step` is how far the inclusion probabilities move towards their new estimate in one iteration: 1 is
    the published algorithm, which can oscillate on real lesions. `variance_penalty` is a ridge on ω's slopes.

    `standardise_y` chooses the start. True starts from the variance of y, as the paper does, and gives the same fit
    in any unit of y. False starts from a noise variance of 1, as its authors' package does, and overfits where y's
    SD is well above that. By default it is False for `inclusion_step=1`, which reproduces that package, else True.

    `fit` sets `coef_` (α·p·β) and `inclusion_prob_`, of shape (M,); `variance_coef_` (ω, intercept first);
    `n_iter_`, `converged_`, `trace_` (the stopping statistic of each iteration) and `posterior_`.

    It works in scikit-learn's pipelines and searches. It doesn't inherit from scikit-learn's base class, which takes
    a second to import. With metadata routing turned on, the covariates follow their rows into each fold.
    """

    def __init__(
        self,
        inclusion_step: float = 0.1,
        variance_penalty: float = 0.0,
        max_iter: int = 1000,
        standardise_y: bool | None = None,
    ) -> None:
        self.inclusion_step = inclusion_step
        self.variance_penalty = variance_penalty
        self.max_iter = max_iter
        self.standardise_y = standardise_y

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        variance_covariates: ArrayLike | None = None,
        mean_covariates: ArrayLike | None = None,
    ) -> Self:
        """Fits the model. X is (n, M) and y is (n,). The covariates have n rows and no intercept column."""
        self._check_settings()
        X = _numbers("X", X, 2)
        y = _numbers("y", y, 1).astype(float)
        if len(y) != len(X):
            raise ValueError(f"X has {len(X)} rows but y has {len(y)}. Give one value of y for each row.")
        V = _covariates("variance_covariates", variance_covariates, len(X))
        Z = _covariates("mean_covariates", mean_covariates, len(X))
        if len(X) < (needed := 4 + max(V.shape[1], Z.shape[1])):
            raise ValueError(f"X has {len(X)} rows, and this model needs at least {needed}.")
        if X.shape[1] == 0:
            raise ValueError("X has no columns. Give at least one predictor.")

        unit = self._unit_of(y)
        iteration = Iteration(hold_columns(X), y / unit, Z, VarianceModel(V, self.variance_penalty))
        outcome = iteration.run(self.inclusion_step, self.max_iter)
        self.n_features_in_ = X.shape[1]
        self.posterior_ = outcome.posterior.scaled(unit)
        self.coef_ = self.posterior_.coef
        self.inclusion_prob_ = outcome.inclusion
        self.variance_coef_ = self.posterior_.variance_coef
        self.n_iter_ = outcome.n_iter
        self.converged_ = outcome.converged
        self.trace_ = np.array(outcome.trace)
        if not outcome.found_signal:
            warnings.warn("X shows no signal, so the model uses the covariates alone.", ConvergenceWarning, 2)
        elif not outcome.converged:
            advice = "Lower inclusion_step or raise max_iter."
            warnings.warn(f"The fit did not settle in {self.max_iter} iterations. {advice}", ConvergenceWarning, 2)
        return self

    def predict(self, X: ArrayLike, mean_covariates: ArrayLike | None = None) -> np.ndarray:
        """The predicted means, of shape (n,)."""
        posterior, X, Z = self._new_rows(X, mean_covariates)
        return posterior.mean(posterior.joint_effect(X), Z)

    def predict_interval(
        self,
        X: ArrayLike,
        variance_covariates: ArrayLike | None = None,
        mean_covariates: ArrayLike | None = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the normal prediction interval, each of shape (n,)."""
        if not 0 < level < 1:
            raise ValueError(f"level is {level}. It must lie between 0 and 1, such as 0.95.")
        posterior, X, Z = self._new_rows(X, mean_covariates)
        V = _covariates("variance_covariates", variance_covariates, len(X), len(posterior.variance_coef) - 1)
        mean = posterior.mean(posterior.joint_effect(X), Z)
        reach = NormalDist().inv_cdf((1 + level) / 2) * posterior.deviation(X, V, Z)
        return mean - reach, mean + reach

    def score(self, X: ArrayLike, y: ArrayLike, mean_covariates: ArrayLike | None = None) -> float:
        """R², the share of y's variance that the predictions explain."""
        from sklearn.metrics import r2_score

        return float(r2_score(y, self.predict(X, mean_covariates)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings, by the names that the constructor takes."""
        return {name: getattr(self, name) for name in _SETTINGS}

    def set_params(self, **settings: Any) -> Self:
        """Changes settings for the next fit."""
        if unknown := sorted(settings.keys() - set(_SETTINGS)):
            raise ValueError(f"HProbe has no setting {unknown[0]!r}. Its settings are {', '.join(_SETTINGS)}.")
        vars(self).update(settings)
        return self

    def get_metadata_routing(self) -> Any:
        """Tells scikit-learn which of the methods take which covariates."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.fit.add_request(param="variance_covariates", alias=True)
        for method in (request.fit, request.predict, request.score):
            method.add_request(param="mean_covariates", alias=True)
        return request

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        return Tags(
            "regressor", TargetTags(required=True), regressor_tags=RegressorTags(), input_tags=InputTags(sparse=True)
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.get_params().items())})"

    def _unit_of(self, y: np.ndarray) -> float:
        standardise = self.inclusion_step < 1 if self.standardise_y is None else self.standardise_y
        return float(y.std(ddof=1)) if standardise and np.ptp(y) else 1.0

    def _check_settings(self) -> None:
        if not 0 < self.inclusion_step <= 1:
            raise ValueError(f"inclusion_step is {self.inclusion_step}. It must be above 0 and at most 1.")
        if not 0 <= self.variance_penalty < np.inf:
            raise ValueError(f"variance_penalty is {self.variance_penalty}. It must be 0 or more.")
        if not self.max_iter >= 1:
            raise ValueError(f"max_iter is {self.max_iter}. It must be 1 or more.")

    def _new_rows(self, X: ArrayLike, mean_covariates: ArrayLike | None) -> tuple[Posterior, np.ndarray, np.ndarray]:
        if not hasattr(self, "posterior_"):
            raise NotFittedError("This HProbe is not fitted. Call fit first.")
        posterior, X = self.posterior_, _numbers("X", X, 2)
        if X.shape[1] != len(posterior.effect):
            raise ValueError(f"X has {X.shape[1]} columns, but the model was fitted on {len(posterior.effect)}.")
        return posterior, X, _covariates("mean_covariates", mean_covariates, len(X), len(posterior.overall_coef) - 2)


def _numbers(name: str, values: ArrayLike, dimensions: int) -> np.ndarray:
    array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds values of type {array.dtype}. It must hold real numbers.")
    if array.ndim != dimensions:
        raise ValueError(f"{name} has shape {array.shape}. It must have {dimensions} dimension(s).")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity. Remove or fill in those rows.")
    return array


def _covariates(name: str, values: ArrayLike | None, rows: int, columns: int | None = None) -> np.ndarray:
    array = np.empty((rows, 0)) if values is None else np.asarray(values)
    array = _numbers(name, array[:, None] if array.ndim == 1 else array, 2).astype(float)
    if len(array) != rows:
        raise ValueError(f"{name} has {len(array)} rows but X has {rows}.")
    if columns is not None and array.shape[1] != columns:
        raise ValueError(f"{name} has {array.shape[1]} columns, but the model was fitted with {columns}.")
    return array
