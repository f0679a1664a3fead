"""An estimate as a sum: a typical training patient's score, and what volume, location and each covariate add.

The typical patient is turned into this one a step at a time. So the steps add up for any method, and none of them
shows the large parts that cancel inside a model.
"""

from dataclasses import dataclass

import numpy as np

from app.clinical import severity
from app.clinical.learners.linear import Linear, fit_volume
from app.clinical.methods import BASELINE
from app.clinical.model import FittedModel
from app.cohorts.cohort import Patients
from app.lesions import Lesion, grid


@dataclass(frozen=True)
class EstimateParts:
    """What an estimate is made of, in AQ points with one decimal."""

    typical_volume_ml: float
    typical_covariates: dict[str, float | str]
    typical: float
    volume: float
    location: float
    covariates: dict[str, float]


def explain(model: FittedModel, lesion: Lesion, given: np.ndarray) -> EstimateParts:
    """Splits an estimate into what each finding adds.

    `given` has a value for each of the model's inputs. Each optional one adds to the steps before it.
    """
    values, optional = np.split(given, [len(model.covariates)])
    typical_ml, names = float(np.median(model.profile.volumes_ml)), [covariate.name for covariate in model.covariates]
    usual = model.typical.values if model.typical else _usual_values(model)
    sizes = Patients([_any_lesion(typical_ml), lesion], model.covariates, np.tile(usual, (2, 1)))
    one_more_each = np.where(np.tri(len(values) + 1, len(values), -1, dtype=bool), values, usual)
    located = Patients([lesion] * len(one_more_each), model.covariates, one_more_each)
    estimates = model.original_estimate(located)
    without_optional = model.recalibrated(np.concatenate([volume_curve(model).predict(sizes), estimates]))
    narrowed = model.narrowing.running_estimates(estimates[-1], optional)
    medians: dict[str, float | str] = {
        each.covariate.name: each.median for each in model.narrowing.inputs if each.covariate.name in narrowed
    }
    # Rounding the running total keeps the sum at the estimate as it is shown.
    totals = severity.as_shown(np.concatenate([without_optional, list(narrowed.values())]))
    typical, volume, location, *others = (np.diff(totals, prepend=0).round(1) + 0.0).tolist()
    return EstimateParts(
        typical_volume_ml=round(typical_ml, 1),
        typical_covariates={c.name: c.decode(value) for c, value in zip(model.covariates, usual, strict=True)}
        | medians,
        typical=typical,
        volume=volume,
        location=location,
        covariates=dict(zip([*names, *narrowed], others, strict=True)),
    )


def _any_lesion(volume_ml: float) -> Lesion:
    """Makes a placeholder lesion of this volume, for a fit that looks at nothing else."""
    return Lesion(np.array([0, round(volume_ml * grid.VOXELS_PER_ML)]))


def _usual_values(model: FittedModel) -> np.ndarray:
    """The typical patient's covariates for a model of format 1, which stored only their means.

    Each covariate of such a model has exactly one term.
    """
    first, values = model.predictors[0], model.profile.lowest.copy()
    terms = first.mean_terms if first.kind == "voxelwise" else first.terms if first.kind == "linear" else None
    if terms:
        values[terms.chosen] = terms.centre
    return np.where([bool(covariate.levels) for covariate in model.covariates], values.round(), values.round(1))


def volume_curve(model: FittedModel) -> Linear:
    """What the training cohort says of a lesion's volume and the covariates alone."""
    if model.typical:
        return model.typical.by_volume
    if model.method == BASELINE and isinstance(own := model.predictors[0], Linear):
        return own
    # A model of format 1 has no such curve, but its validation kept the volumes and the scores.
    training = model.original.held_out
    lesions = [_any_lesion(volume) for volume in training.volume_ml]
    unknown = np.zeros((len(lesions), len(model.covariates)))
    return fit_volume(Patients(lesions, model.covariates, unknown), training.observed)
