"""Turns the fields of a training or an evaluation into the `Choices` by which its cohort is read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from app.clinical.evaluation import MIN_EVALUATED
from app.clinical.known_patients import are_known
from app.clinical.methods import METHODS
from app.clinical.model import FittedModel
from app.clinical.recalibration.training import require_recalibratable
from app.clinical.training import min_patients
from app.cohorts.covariates import Covariate
from app.cohorts.plan import Choices
from app.cohorts.tables.cells import name_key
from app.errors import InvalidInput, quoted
from app.schemas.inputs import MAX_OPTIONAL
from app.schemas.jobs import CohortFields, TrainingFields, split_names
from app.schemas.models import PEOPLE_TO_RECALIBRATE

_MOST_SUBGROUP_COLUMNS = 20


def training_choices(fields: TrainingFields, to_recalibrate: FittedModel | None = None) -> Choices:
    """How a training's cohort is to be read. It refuses fields that don't go together."""
    if to_recalibrate:
        return _recalibration_choices(fields, to_recalibrate)
    of_mean, of_variance, optional = (
        {name_key(name): name for name in split_names(text)}
        for text in (fields.covariates, fields.variance_covariates, fields.optional_covariates)
    )
    required = of_mean | of_variance
    _check_optional(optional, required, fields.method)
    covariates = [Covariate(name, key in of_mean, key in of_variance) for key, name in required.items()]
    return replace(
        _table_choices(fields),
        covariates=[*covariates, *map(Covariate.as_optional, optional.values())],
        min_patients=min_patients(fields.method, len(covariates)),
    )


def _recalibration_choices(fields: TrainingFields, model: FittedModel) -> Choices:
    return replace(
        _table_choices(fields),
        covariates=model.covariates,
        coded=True,
        min_patients=PEOPLE_TO_RECALIBRATE,
        are_known=partial(are_known, model.original),
    )


def check_recalibration(fields: TrainingFields, model: FittedModel) -> None:
    """Refuses a model that can't be recalibrated, and fields that would ask for another fit than its own."""
    require_recalibratable(model.method)
    own_names = {
        "covariates": [each.name for each in model.covariates if each.in_mean],
        "variance_covariates": [each.name for each in model.covariates if each.in_variance],
        "optional_covariates": model.narrowing.names,
        "compare": [],
        "method": [model.method],
    }
    for field, own in own_names.items():
        given = split_names(getattr(fields, field)) if field in fields.model_fields_set else []
        if given and set(map(name_key, given)) != set(map(name_key, own)):
            raise InvalidInput(
                "invalid_field",
                f"A recalibration keeps the stored fit, so it takes no other `{field}`. Leave that out.",
            )
    if fields.cohort == "arc":
        raise InvalidInput(
            "invalid_field", "`recalibrate` is for your own patients. Give their files, or `cohort=recorded`."
        )


def _check_optional(optional: dict[str, str], required: dict[str, str], method: str) -> None:
    if optional and not METHODS[method].is_calibrated_by_folds:
        able = ", ".join(name for name, other in METHODS.items() if other.is_calibrated_by_folds)
        cause = f"the method {method} is not calibrated by folds. Leave them out, or choose one of {able}"
    elif len(optional) > MAX_OPTIONAL:
        cause = f"{len(optional)} are named, and a model takes at most {MAX_OPTIONAL}. Leave some out"
    elif both := [name for key, name in optional.items() if key in required]:
        cause = f"{quoted(both[0])} is named as a required covariate too. Name it in one place"
    else:
        return
    raise InvalidInput("invalid_field", f"Field `optional_covariates`: {cause}.")


def evaluation_choices(fields: CohortFields, covariates: Sequence[Covariate]) -> Choices:
    return replace(_table_choices(fields), covariates=covariates, coded=True, min_patients=MIN_EVALUATED)


def _table_choices(fields: CohortFields) -> Choices:
    subgroups = list({name_key(name): name for name in split_names(fields.subgroups)}.values())
    if len(subgroups) > _MOST_SUBGROUP_COLUMNS:
        detail = f"Field `subgroups`: {len(subgroups)} columns are named. Name at most {_MOST_SUBGROUP_COLUMNS}."
        raise InvalidInput("invalid_field", detail)
    return Choices(
        id_column=fields.id_column,
        score_column=fields.score_column,
        id_pattern=fields.id_pattern,
        person_column=fields.person_column,
        subgroups=subgroups,
    )
