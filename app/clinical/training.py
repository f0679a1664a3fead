"""Trains a model on a cohort: fits it, calibrates it, and validates both inside an outer split."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app import __version__
from app.clinical import screening
from app.clinical.fitting import Fits, Mapper
from app.clinical.learners import Predictor
from app.clinical.learners.forest import PATIENTS_PER_LEAF, TREES, fit_forest
from app.clinical.learners.voxelwise import BORDER_MM, INCLUSION_STEP, VARIANCE_PENALTY, Voxelwise, fit_hprobe
from app.clinical.methods import BASELINE, FOLDS, METHODS, Method, Split, folds
from app.clinical.metrics import HeldOut, covers_too_little, summarise
from app.clinical.model import FittedModel, TrainingOrigin
from app.clinical.narrowing.model import Narrowing, OptionalInput
from app.clinical.narrowing.subset_fit import Sample
from app.clinical.narrowing.subsets import fit_subsets
from app.clinical.profile import Profile
from app.clinical.subgroups import by_subgroup
from app.clinical.terms import FLAT_ABOVE_QUANTILE
from app.clinical.typical import Typical
from app.cohorts.cohort import Cohort
from app.cohorts.plan import PATIENTS_PER_COVARIATE
from app.errors import InvalidInput, Notice

SMALL_COHORT = 100
SYNTHETIC_MODEL = Notice(
    "synthetic_model", "This model was trained on synthetic patients. Its numbers say nothing about a real patient."
)


@dataclass(frozen=True)
class Recipe:
    name: str = "Unnamed model"
    description: str | None = None
    synthetic: bool = False
    method: str = "hprobe"
    compare: Sequence[str] = ()
    seed: int = 0
    stage: str | None = None
    scan_stage: str | None = None


def min_patients(method: str, n_covariates: int) -> int:
    return max(METHODS[method].min_patients, PATIENTS_PER_COVARIATE * n_covariates)


def train(
    cohort: Cohort,
    recipe: Recipe,
    input_warnings: Sequence[Notice] = (),
    mapper: Mapper = map,
    on_progress: Callable[[str, float], None] = lambda step, share: None,
) -> tuple[FittedModel, list[str]]:
    """Trains and validates a model. The patients' IDs come apart from it, in the order of its `held_out`."""
    n, method = cohort.n_people, METHODS[recipe.method]
    if n < (needed := min_patients(recipe.method, len(cohort.patients.covariates))):
        raise InvalidInput("too_few_patients", f"The cohort has {n} patients, and this model needs at least {needed}.")
    everyone = np.arange(len(cohort))
    outer = folds(everyone, recipe.seed, cohort.people)
    named = {name: METHODS[name] for name in (recipe.method, BASELINE, *recipe.compare)}
    possible = {name: other for name, other in named.items() if n >= other.min_patients}

    fits = Fits(cohort, recipe.seed)
    fits.request(method, everyone, keep=True)
    for other in possible.values():
        for rows, _ in outer:
            fits.request(other, rows)
    on_progress("fitting", 0)
    fits.run(
        mapper, lambda done, total: on_progress("fitting" if done < total / (FOLDS + 1) else "validating", done / total)
    )

    volumes = cohort.patients.volumes_ml
    tested = np.concatenate([test for _, test in outer])
    # By volume, since the order of the IDs would help to tell who is who.
    order = np.lexsort((tested, volumes[tested]))

    def validate(candidate: Method) -> HeldOut:
        parts = [
            HeldOut.of(fits.forecast(candidate, rows, test), cohort.scores[test], volumes[test]) for rows, test in outer
        ]
        return HeldOut.joined(parts).take(order)

    held_out = validate(method)
    comparators = {
        name: validate(other) if name in possible else f"It needs at least {other.min_patients} patients."
        for name, other in named.items()
        if name == BASELINE or name != recipe.method
    }
    narrowing, with_optional = _narrowing(cohort, fits, method, outer, mapper)
    in_cohort_order = held_out.take(np.argsort(tested[order]))
    validation = summarise(held_out, comparators, n) | {
        "with_optional": with_optional,
        "by_subgroup": by_subgroup(in_cohort_order, cohort.subgroups, cohort.people),
    }
    predictors = fits.predictors(method, everyone)
    model = FittedModel(
        name=recipe.name,
        description=recipe.description,
        synthetic=recipe.synthetic,
        method=recipe.method,
        covariates=cohort.patients.covariates,
        predictors=predictors,
        calibration=fits.calibration(method, everyone),
        profile=Profile.of(cohort.patients),
        held_out=held_out,
        validation=validation,
        warnings=[*_warnings(recipe, predictors, held_out, validation, n), *input_warnings],
        provenance=TrainingOrigin(recipe.seed, _settings(method), __version__, cohort.fingerprint()),
        typical=Typical.of(cohort.patients, cohort.scores),
        stage=recipe.stage,
        scan_stage=recipe.scan_stage,
        narrowing=narrowing,
    )
    return model, [cohort.ids[row] for row in tested[order]]


def _narrowing(
    cohort: Cohort, fits: Fits, method: Method, outer: list[Split], mapper: Mapper
) -> tuple[Narrowing, list[dict[str, Any]]]:
    """The fits for the optional covariates, and their validation. They learn from calibration's estimates."""
    if not cohort.optional:
        return Narrowing(), []
    values, volumes = np.column_stack(list(cohort.optional.values())), cohort.patients.volumes_ml

    def sample(rows: np.ndarray, estimates: np.ndarray) -> Sample:
        return Sample(estimates, values[rows], cohort.scores[rows], volumes[rows], cohort.people[rows])

    everyone = sample(*fits.cross_validated(method, np.arange(len(cohort))))
    nested = [
        (sample(*fits.cross_validated(method, rows)), sample(test, fits.estimates(method, rows, test)))
        for rows, test in outer
    ]
    subset_fits, validation = fit_subsets(list(cohort.optional), everyone, nested, mapper)
    return Narrowing([OptionalInput.of(*each) for each in cohort.optional.items()], subset_fits), validation


def _settings(method: Method) -> dict[str, float]:
    settings: dict[str, float] = {
        "folds": FOLDS,
        "max_voxels": screening.MAX_VOXELS,
        "min_patients_per_voxel": screening.MIN_PATIENTS_EACH_WAY,
    }
    if method.is_calibrated_by_folds:
        settings["flat_above_quantile"] = FLAT_ABOVE_QUANTILE
    if fit_forest in method.learners:
        settings |= {"trees": TREES, "patients_per_leaf": PATIENTS_PER_LEAF}
    if fit_hprobe in method.learners:
        settings |= {"inclusion_step": INCLUSION_STEP, "variance_penalty": VARIANCE_PENALTY, "border_mm": BORDER_MM}
    return settings


def coverage_warnings(held_out: HeldOut, n_people: int | None = None) -> list[Notice]:
    n = n_people or len(held_out.inside)
    if not covers_too_little(round(n * held_out.inside.mean()), n):
        return []
    detail = (
        f"The 95% interval covered only {held_out.inside.mean():.0%} of held-out patients, which is significantly "
        "too few. Its intervals are too narrow to rely on."
    )
    return [Notice("undercoverage", detail)]


def _warnings(
    recipe: Recipe, predictors: list[Predictor], held_out: HeldOut, validation: dict[str, Any], n: int
) -> list[Notice]:
    mspe, baseline = validation["mspe"], validation["comparators"][BASELINE]["mspe"]
    findings = {
        SYNTHETIC_MODEL.code: (recipe.synthetic, SYNTHETIC_MODEL.detail),
        "small_cohort": (
            n < SMALL_COHORT,
            f"The model was trained on only {n} patients, so its ranges and its track record are uncertain.",
        ),
        "not_converged": (
            any(isinstance(predictor, Voxelwise) and not predictor.converged for predictor in predictors),
            "The fit did not settle, or found no signal in the voxels. Prefer a model that converged.",
        ),
        "no_better_than_volume": (
            recipe.method != BASELINE and mspe >= baseline,
            "When tested, the model predicted no better than lesion volume alone. Don't read meaning into where the "
            "lesion lies.",
        ),
        "no_skill": (
            # A skill-less model can beat the mean by luck, so the correlation must be clear too.
            mspe >= held_out.observed.var() or validation["confidence_intervals"]["correlation"]["lower"] <= 0,
            "In validation the model was not clearly better than the cohort's mean score. Check that scores and masks "
            "belong together.",
        ),
    }
    return [Notice(code, detail) for code, (found, detail) in findings.items() if found] + coverage_warnings(
        held_out, n
    )
