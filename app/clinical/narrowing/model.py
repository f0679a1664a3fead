"""The part of a model that uses optional covariates."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import AliasChoices, Field

from app.clinical.narrowing.subset_fit import SubsetFit
from app.cohorts.covariates import Covariate

_UP_TO_FORMAT_3 = Field(validation_alias=AliasChoices("subset_fits", "stages"))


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
        lowest, median, highest = np.quantile(known if len(known) else [0], [0, 0.5, 1]).tolist()
        return cls(Covariate.as_optional(name), lowest, median, highest)


@dataclass(frozen=True)
class Narrowing:
    inputs: list[OptionalInput] = field(default_factory=list)
    subset_fits: Annotated[list[SubsetFit], _UP_TO_FORMAT_3] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [each.covariate.name for each in self.inputs]

    def fit_for(self, values: np.ndarray) -> SubsetFit | None:
        """The fit that uses most of one patient's values, and of two such the one that learnt from more patients."""
        usable = [fit for fit in self.subset_fits if not np.isnan(values[fit.columns]).any()]
        return max(usable, key=lambda fit: (len(fit.columns), len(fit.with_lesion.errors.scores)), default=None)

    def running_estimates(self, estimate: float, values: np.ndarray) -> dict[str, float]:
        """The estimate after each of the values in use is added to the lesion's `estimate`, in the model's order."""
        if not (final := self.fit_for(values)):
            return {}
        known = np.full(len(values), np.nan)
        estimates = {}
        for column in final.columns:
            known[column] = values[column]
            fit = self.fit_for(known)
            assert fit  # a part of a subset has at least as many patients, so it has a fit too
            so_far = fit.with_lesion.estimate(np.array([estimate]), known[None, fit.columns])
            estimates[self.names[column]] = so_far.item()
        return estimates
