"""Runs every fit that a training needs, each only once, and hands out their predictions for held-out patients."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from app.clinical.calibration import Calibration
from app.clinical.forecast import Forecast
from app.clinical.learners import Learner, Predictor
from app.clinical.learners.ebreg import Ebreg
from app.clinical.learners.linear import fit_volume
from app.clinical.learners.voxelwise import Voxelwise
from app.clinical.methods import ON_COARSE_MAPS, Method, Split, average
from app.cohorts.cohort import Cohort, Patients

# A function like the built-in map. It keeps the order, and may do the work in other processes.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass
class _Request:
    learner: Learner
    rows: np.ndarray
    wants_deviation: bool = False
    wants_predictor: bool = False


@dataclass(frozen=True)
class _Result:
    """One fit's predictions, for each row of the cohort.

    The rows that it was fitted on hold NaN, so that a leak can't go unnoticed.
    """

    mean: np.ndarray
    deviation: np.ndarray
    predictor: Predictor | None


def _fit(patients: Patients, work: tuple[_Request, np.ndarray]) -> _Result:
    request, scores = work
    predictor = request.learner(patients.take(request.rows), scores)
    mean, deviation = np.full((2, len(patients)), np.nan)
    if len(others := np.setdiff1d(np.arange(len(patients)), request.rows)):
        mean[others] = predictor.predict(patients.take(others))
        if request.wants_deviation and isinstance(predictor, Voxelwise | Ebreg):
            deviation[others] = predictor.deviation(patients.take(others))
    return _Result(mean, deviation, predictor if request.wants_predictor else None)


class Fits:
    def __init__(self, cohort: Cohort, seed: int) -> None:
        self._cohort, self._seed = cohort, seed
        self._requests: dict[tuple[Learner, bytes], _Request] = {}
        self._results: dict[tuple[Learner, bytes], _Result] = {}

    def request(self, method: Method, rows: np.ndarray, keep: bool = False) -> None:
        """Asks for all that it takes to fit and calibrate `method` on `rows`."""
        fitting, splits = self._divide(method, rows)
        for learner in method.learners:
            final = self._requests.setdefault((learner, fitting.tobytes()), _Request(learner, fitting))
            final.wants_predictor |= keep
            final.wants_deviation |= method.interval == "own"
            for inner, _ in splits:
                self._requests.setdefault((learner, inner.tobytes()), _Request(learner, inner))

    def run(self, mapper: Mapper, on_progress: Callable[[int, int], None]) -> None:
        patients = self._cohort.patients
        if any(learner in ON_COARSE_MAPS for learner, _ in self._requests):
            for lesion in patients.lesions:
                _ = lesion.coarse  # cached, and so computed once instead of in every fit
        # Least squares takes less time than sending it to another process.
        quick = [key for key in self._requests if key[0] is fit_volume]
        slow = [key for key in self._requests if key[0] is not fit_volume]
        self._results.update(zip(quick, map(partial(_fit, patients), self._work(quick)), strict=True))
        for done, result in enumerate(mapper(partial(_fit, patients), self._work(slow))):
            self._results[slow[done]] = result
            on_progress(done + 1, len(slow))

    def predictors(self, method: Method, rows: np.ndarray) -> list[Predictor]:
        results = self._of(method, self._divide(method, rows)[0])
        return [result.predictor for result in results if result.predictor]

    def calibration(self, method: Method, rows: np.ndarray) -> Calibration | None:
        if method.interval == "own":
            return None
        held_out, predicted = self.cross_validated(method, rows)
        calibrate = Calibration.of_constant_length if method.interval == "split" else Calibration.on_bounded_scale
        return calibrate(self._cohort.patients.take(held_out), predicted, self._cohort.scores[held_out])

    def cross_validated(self, method: Method, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of `rows` that calibration holds out, and the estimate that each got from the fit without it."""
        splits = self._divide(method, rows)[1]
        predicted = [self.estimates(method, inner, test) for inner, test in splits]
        return np.concatenate([test for _, test in splits]), np.concatenate(predicted)

    def estimates(self, method: Method, rows: np.ndarray, test: np.ndarray) -> np.ndarray:
        """The estimates for the `test` patients, from the fit on exactly `rows`."""
        return average([result.mean[test] for result in self._of(method, rows)])

    def forecast(self, method: Method, rows: np.ndarray, test: np.ndarray) -> Forecast:
        """The forecast for the `test` patients, from the model that is fitted and calibrated on `rows`."""
        fitting = self._divide(method, rows)[0]
        mean = self.estimates(method, fitting, test)
        if calibration := self.calibration(method, rows):
            return calibration.forecast(mean, self._cohort.patients.take(test))
        return Forecast.normal(mean, self._of(method, fitting)[0].deviation[test])

    def _divide(self, method: Method, rows: np.ndarray) -> tuple[np.ndarray, list[Split]]:
        return method.divide(rows, self._seed, self._cohort.people)

    def _work(self, keys: Sequence[tuple[Learner, bytes]]) -> list[tuple[_Request, np.ndarray]]:
        """Pairs each requested fit with the scores of its own rows, so that it can't see any others."""
        return [(request, self._cohort.scores[request.rows]) for request in map(self._requests.__getitem__, keys)]

    def _of(self, method: Method, rows: np.ndarray) -> list[_Result]:
        return [self._results[learner, rows.tobytes()] for learner in method.learners]
