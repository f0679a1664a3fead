"""A Gaussian process on coarse lesion maps: patients with similar lesions have similar scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from app.clinical.terms import Terms
from app.cohorts.cohort import Patients

# Scores pile up below 100, so the process models the root of the distance from just above it.
_CEILING = 105.0
_NOISE_RATIOS = np.geomspace(0.03, 300, 25)
# Language is lateralised, so a lesion borrows from its mirror image only where the deviance gains this much.
_MIRROR_EVIDENCE = 2.0
_WIDTH = 0.5


class _Maps:
    """Coarse maps as vectors, as they are and with the hemispheres folded onto each other."""

    def __init__(self, maps: np.ndarray) -> None:
        left, right = np.split(maps.astype(np.float32), 2, axis=1)
        # Whole numbers add up exactly in any order, so a result can't depend on what else is in the batch.
        folded = np.rint(np.hypot(left, right[:, ::-1])).astype(np.uint16)
        self._views = [view.reshape(len(maps), -1) for view in (maps, folded)]
        self._norms = [np.einsum("ij,ij->i", view, view, dtype=float) for view in self._views]

    def _shared(self, other: "_Maps", folded: bool) -> np.ndarray:
        ours, theirs = self._views[folded], other._views[folded]
        used = np.flatnonzero(ours.any(axis=0))
        return ours.take(used, axis=1).astype(float) @ theirs.take(used, axis=1).astype(float).T

    def widths(self) -> np.ndarray:
        """The kernel's width for each view: a share of the mean squared distance between two of these maps."""
        spreads = [
            2 * (norms.mean() - np.sum(view.mean(axis=0) ** 2))
            for view, norms in zip(self._views, self._norms, strict=True)
        ]
        return np.maximum(_WIDTH * np.array(spreads), 1)

    def similarity(self, other: "_Maps", folded: bool, widths: np.ndarray | None) -> np.ndarray:
        """The Gaussian kernel, or without widths Tanimoto's."""
        shared, norms = self._shared(other, folded), self._norms[folded][:, None] + other._norms[folded]
        if widths is None:
            return shared / np.maximum(norms - shared, 1)
        return np.exp((2 * shared - norms) / widths[int(folded)])


def _coarse(patients: Patients) -> np.ndarray:
    return np.array([lesion.coarse for lesion in patients.lesions])


@dataclass(frozen=True)
class GaussianProcess:
    maps: np.ndarray  # of the training patients, by volume, so that their order gives no ID away
    weights: np.ndarray
    mirrored: bool
    terms: Terms
    terms_coef: np.ndarray
    residual_variance: float
    widths: np.ndarray | None = None  # None in format 1
    kind: Literal["gaussian_process"] = "gaussian_process"

    @cached_property
    def _training(self) -> _Maps:
        return _Maps(self.maps)

    def predict(self, patients: Patients) -> np.ndarray:
        maps = _Maps(_coarse(patients))
        similarity = maps.similarity(self._training, False, self.widths)
        if self.mirrored:
            similarity = (similarity + maps.similarity(self._training, True, self.widths)) / 2
        root = self.terms.with_intercept(patients) @ self.terms_coef + similarity @ self.weights
        return _CEILING - np.maximum(root, 0) ** 2 - self.residual_variance


def fit_gaussian_process(patients: Patients, scores: np.ndarray) -> GaussianProcess:
    order = np.argsort(patients.volumes_ml, kind="stable")
    patients, roots = patients.take(order), np.sqrt(_CEILING - scores[order])
    terms, maps = Terms.of_mean(patients), _coarse(patients)
    basis, singular, directions = np.linalg.svd(terms.with_intercept(patients), full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    basis, training = basis[:, kept], _Maps(maps)
    widths = training.widths()
    as_they_are, as_folded = (training.similarity(training, folded, widths) for folded in (False, True))
    plain, folded = (_restricted_fit(kernel, basis, roots) for kernel in (as_they_are, (as_they_are + as_folded) / 2))
    mirrored = folded[0] + _MIRROR_EVIDENCE < plain[0]
    _, coef, weights = folded if mirrored else plain
    residual_variance = float(np.var(roots - basis @ (basis.T @ roots)))
    return GaussianProcess(
        maps, weights, mirrored, terms, directions[kept].T @ (coef / singular[kept]), residual_variance, widths
    )


def _restricted_fit(kernel: np.ndarray, basis: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """At the noise ratio with the best restricted likelihood: the deviance, the linear part and the weights."""
    values, vectors = np.linalg.eigh(kernel)
    basis, y = vectors.T @ basis, vectors.T @ y

    def fit(ratio: float) -> tuple[float, np.ndarray, np.ndarray]:
        precision = 1 / (values + ratio)
        information = (basis.T * precision) @ basis
        coef = np.linalg.solve(information, (basis.T * precision) @ y)
        residuals = y - basis @ coef
        spread = (len(y) - len(coef)) * np.log(residuals**2 @ precision + 1e-12)
        deviance = spread - np.log(precision).sum() + np.linalg.slogdet(information)[1]
        return float(deviance), coef, precision * residuals

    deviance, coef, rotated = min(map(fit, _NOISE_RATIOS), key=lambda result: result[0])
    return deviance, coef, vectors @ rotated
