"""The part of a model that uses optional covariates."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from app.clinical.narrowing.stage import SecondStage
from app.cohorts.covariates import Covariate


@dataclass(frozen=True)
class OptionalInput:
    """An optional covariate with its values in training, which are 0 if nobody had it."""

    covariate: Covariate
    lowest: float
    median: float
    highest: float

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> Self:
        known = values[~np.isnan(values)]
        return cls(Covariate.as_optional(name), *np.quantile(known if len(known) else [0], [0, 0.5, 1]).tolist())


@dataclass(frozen=True)
class Narrowing:
    inputs: list[OptionalInput] = field(default_factory=list)
    stages: list[SecondStage] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [each.covariate.name for each in self.inputs]

    def stage_for(self, values: np.ndarray) -> SecondStage | None:
        """The stage that uses most of one patient's values, and of two such the one that learnt from more patients."""
        usable = [stage for stage in self.stages if not np.isnan(values[stage.columns]).any()]
        return max(usable, key=lambda stage: (len(stage.columns), len(stage.with_lesion.errors.scores)), default=None)

    def running_estimates(self, estimate: float, values: np.ndarray) -> dict[str, float]:
        """The estimate after each of the values in use is added to the lesion's `estimate`, in the model's order."""
        known, estimates, final = np.full(len(values), np.nan), {}, self.stage_for(values)
        for column in final.columns if final else []:
            known[column] = values[column]
            stage = self.stage_for(known)
            assert stage  # a part of a subset has at least as many patients, so it has a stage too
            [estimates[self.names[column]]] = stage.with_lesion.estimate(
                np.array([estimate]), known[None, stage.columns]
            )
        return estimates
