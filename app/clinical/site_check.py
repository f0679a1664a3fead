"""What this installation knows of how a model fares on its own patients."""

from dataclasses import dataclass
from typing import Self

from app.clinical.bias import MIN_PEOPLE
from app.clinical.outcomes import Answers
from app.schemas.jobs import Evaluation
from app.schemas.models import Bias


@dataclass(frozen=True)
class SiteCheck:
    n_patients: int
    coverage: float
    coverage_short: bool
    biases: list[Bias] | None  # None for an evaluation of an earlier release, which did not look for any

    @property
    def is_off(self) -> bool:
        return self.coverage_short or bool(self.biases)

    @classmethod
    def in_use(cls, answers: Answers) -> Self | None:
        if len(answers) < MIN_PEOPLE:
            return None
        return cls(len(answers), answers.n_covered / len(answers), answers.coverage_short, answers.biases)

    @classmethod
    def of_evaluation(cls, evaluation: Evaluation) -> Self | None:
        """None unless it tested the model on patients whom it did not know."""
        codes = {warning.code for warning in evaluation.warnings}
        if not (validation := evaluation.validation) or "overlaps_training" in codes:
            return None
        biases = None if validation.mean_error is None else evaluation.biases
        return cls(evaluation.n_patients or 0, validation.coverage, "undercoverage" in codes, biases)


def most_telling(in_use: SiteCheck | None, evaluated: SiteCheck | None) -> SiteCheck | None:
    """A fault in daily use comes first. Otherwise the check with more patients says more."""
    if in_use and in_use.is_off:
        return in_use
    return max(filter(None, [in_use, evaluated]), key=lambda check: check.n_patients, default=None)
