"""What a training and an evaluation do. Each returns the step that publishes its result."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field

from sqlalchemy import Connection

from app.clinical.evaluation import evaluate
from app.clinical.model import FittedModel
from app.clinical.narrowing.subsets import not_offered
from app.clinical.recalibration.training import recalibrate
from app.clinical.training import Recipe, train
from app.cohorts.assembly import apply_readings, assemble
from app.cohorts.cohort import Cohort
from app.cohorts.plan import Choices, Plan
from app.cohorts.subgroups import not_reported
from app.errors import Notice
from app.jobs.attempt import Attempt
from app.operations import recorded_cohort
from app.operations.cohort_choices import evaluation_choices, training_choices
from app.operations.cohort_upload import CohortUpload
from app.operations.models import to_recalibrate
from app.operations.public_data import obtain_cohort, with_bedside_scores
from app.schemas.jobs import CohortFields, TrainingFields
from app.store.files.model_files import Roster
from app.store.records import audit, jobs, models

# Within one transaction. False if the lease was lost.
Publish = Callable[[Connection], bool]
# Shares of a training's progress.
_DOWNLOADED, _READING, _FITTED = 0.3, 0.15, 0.95


@dataclass(frozen=True)
class _ReadCohort:
    cohort: Cohort
    plan: Plan
    notes: list[Notice] = field(default_factory=list)  # for whoever started the job, and not for the model

    @property
    def all_notes(self) -> list[Notice]:
        return [*self.notes, *not_reported(self.plan.choices.subgroups, self.cohort.subgroups)]


def _uploaded(attempt: Attempt) -> CohortUpload:
    return CohortUpload.from_request(attempt.store.folders.uploads / attempt.lease.job_id, attempt.lease.request)


def _reporter(attempt: Attempt, step: str, start: float, end: float) -> Callable[[float], None]:
    return lambda done: attempt.report(step, start + (end - start) * done)


def _read_cohort(
    attempt: Attempt, upload: CohortUpload, choices: Choices, skip_invalid: bool, report: Callable[[float], None]
) -> tuple[Cohort, Plan]:
    plan = upload.plan(choices, attempt.store.limits)
    masks = sorted((match.mask for match in plan.matches), key=lambda mask: mask.name)
    results = upload.read(masks, attempt.store.limits, attempt.map, report)
    apply_readings(plan, results, skip_invalid)
    return assemble(plan, results), plan


def _training_cohort(attempt: Attempt, fields: TrainingFields, stored: FittedModel | None) -> _ReadCohort:
    reading = _reporter(attempt, "reading", 0, _READING)
    if fields.cohort == "recorded":
        plan, readings = recorded_cohort.read(attempt.store, training_choices(fields, stored), reading)
        apply_readings(plan, readings, skip_invalid=False)
        return _ReadCohort(assemble(plan, readings), plan)
    if fields.cohort == "arc":
        attempt.report("downloading", 0)
        downloading = _reporter(attempt, "downloading", 0, _DOWNLOADED)
        upload, notes = obtain_cohort(attempt.store, downloading, attempt.sleep, attempt.report_rate_limit)
        workspace = attempt.store.folders.uploads / attempt.lease.job_id
        upload, fields, on_scores = with_bedside_scores(upload, fields, workspace)
        reading = _reporter(attempt, "reading", _DOWNLOADED, _DOWNLOADED + _READING)
        cohort, plan = _read_cohort(attempt, upload, training_choices(fields), fields.skip_invalid, reading)
        return _ReadCohort(cohort, plan, notes + on_scores)
    choices = training_choices(fields, stored)
    return _ReadCohort(*_read_cohort(attempt, _uploaded(attempt), choices, fields.skip_invalid, reading))


def run_training(attempt: Attempt) -> Publish:
    lease = attempt.lease
    fields = TrainingFields(**lease.request["fields"])
    stored = to_recalibrate(attempt.store, fields)
    read = _training_cohort(attempt, fields, stored)
    plan, notes = read.plan, read.all_notes
    copied = fields.model_dump(include={"description", "synthetic", "method", "seed", "stage", "scan_stage"})
    recipe = Recipe(lease.request["name"], compare=fields.compared, **copied)
    start = _READING + (_DOWNLOADED if fields.cohort == "arc" else 0)
    if stored:
        attempt.report("validating", start)
        model, ids = recalibrate(str(fields.recalibrate), stored, read.cohort, recipe, plan.warnings)
    else:
        model, ids = train(
            read.cohort,
            recipe,
            plan.warnings,
            attempt.map,
            lambda step, done: _reporter(attempt, step, start, _FITTED)(done),
        )
        notes += not_offered(model.narrowing.names, [fit.columns for fit in model.narrowing.subset_fits])
    attempt.report("storing", 0.96)
    excluded = [asdict(exclusion) for exclusion in plan.excluded]
    attempt.store.shelf.save(lease.token, model, Roster(ids, excluded))
    # Kept in the register alone, since it is no longer true once the model's files are imported elsewhere.
    fitted_to_this_site = bool(fields.recalibrate) or fields.cohort == "recorded"

    def wanted_active(connection: Connection) -> bool:
        if fields.activate is not None:
            return fields.activate
        active = models.active_id(connection, lock=True)
        return model.fit_for_default_use and (active is None or models.get(connection, active).synthetic)

    def publish(connection: Connection) -> bool:
        warnings = lease.request["notes"] + [vars(warning) for warning in [*notes, *model.warnings]]
        found = {"excluded": excluded, "warnings": warnings, "result": {"pairing": plan.pairing}}
        if not jobs.succeed(connection, lease, model_id=lease.token, **found):
            return False
        models.add(connection, lease.token, model.summary() | {"fitted_to_this_site": fitted_to_this_site})
        actor = audit.Actor(**lease.request["actor"])
        if fields.cohort == "recorded":
            audit.record(connection, actor, "prediction.train", " ".join([lease.token, *ids]))
        audit.record(connection, actor, "model.create", lease.token)
        if wanted_active(connection):
            models.activate(connection, lease.token)
            audit.record(connection, actor, "model.activate", lease.token)
        return True

    return publish


def run_evaluation(attempt: Attempt) -> Publish:
    lease = attempt.lease
    fields = CohortFields(**lease.request["fields"])
    with attempt.store.database.read() as connection:
        model_id, _ = models.resolve(connection, lease.request["model_id"])
    model = attempt.store.shelf.model(model_id)
    choices, reading = evaluation_choices(fields, model.inputs), _reporter(attempt, "reading", 0, 0.8)
    read = _ReadCohort(*_read_cohort(attempt, _uploaded(attempt), choices, fields.skip_invalid, reading))
    attempt.report("validating", 0.8)
    findings = evaluate(model, read.cohort)
    result = {
        "n_patients": len(read.cohort),
        "validation": findings.validation,
        "biases": [bias.model_dump() for bias in findings.biases],
        "scatter": findings.held_out.scatter.model_dump(),
        "pairing": read.plan.pairing,
    }
    return lambda connection: jobs.succeed(
        connection,
        lease,
        result=result,
        excluded=[asdict(exclusion) for exclusion in read.plan.excluded],
        warnings=[vars(warning) for warning in [*findings.warnings, *read.plan.warnings, *read.all_notes]],
    )
