"""What a training and an evaluation do. Each returns the step that publishes its result."""

from collections.abc import Callable
from dataclasses import asdict

from sqlalchemy import Connection

from app.clinical.evaluation import evaluate
from app.clinical.narrowing.subsets import not_offered
from app.clinical.training import Recipe, train
from app.cohorts.assembly import apply_readings, assemble
from app.cohorts.cohort import Cohort
from app.cohorts.plan import Choices, Plan
from app.jobs.attempt import Attempt
from app.operations.cohort_upload import CohortUpload, evaluation_choices, training_choices
from app.operations.public_data import obtain_cohort, with_bedside_scores
from app.schemas.jobs import CohortFields, TrainingFields
from app.store.files.model_files import Roster
from app.store.records import audit, jobs, models

# Within one transaction. False if the lease was lost.
Publish = Callable[[Connection], bool]
_DOWNLOADED = 0.3  # of the progress


def _uploaded(attempt: Attempt) -> CohortUpload:
    return CohortUpload.from_request(attempt.store.folders.uploads / attempt.lease.job_id, attempt.lease.request)


def _reporter(attempt: Attempt, stage: str, start: float, end: float) -> Callable[[float], None]:
    return lambda done: attempt.report(stage, start + (end - start) * done)


def _read_cohort(
    attempt: Attempt, upload: CohortUpload, choices: Choices, skip_invalid: bool, report: Callable[[float], None]
) -> tuple[Cohort, Plan]:
    plan = upload.plan(choices, attempt.store.limits)
    masks = sorted((match.mask for match in plan.matches), key=lambda mask: mask.name)
    results = upload.read(masks, attempt.store.limits, attempt.map, report)
    apply_readings(plan, results, skip_invalid)
    return assemble(plan, results), plan


def run_training(attempt: Attempt) -> Publish:
    lease = attempt.lease
    fields = TrainingFields(**lease.request["fields"])
    if fields.cohort:
        attempt.report("downloading", 0)
        upload, notes = obtain_cohort(attempt.store, _reporter(attempt, "downloading", 0, _DOWNLOADED), attempt.sleep)
        upload, fields, on_scores = with_bedside_scores(upload, fields, attempt.store.folders.uploads / lease.job_id)
        notes += on_scores
    else:
        upload, notes = _uploaded(attempt), []
    start = _DOWNLOADED if fields.cohort else 0
    reading = _reporter(attempt, "reading", start, read := start + 0.15)
    cohort, plan = _read_cohort(attempt, upload, training_choices(fields), fields.skip_invalid, reading)
    copied = fields.model_dump(include={"description", "synthetic", "method", "seed", "stage", "scan_stage"})
    recipe = Recipe(lease.request["name"], compare=fields.compared, **copied)
    model, ids = train(
        cohort, recipe, plan.warnings, attempt.map, lambda stage, done: _reporter(attempt, stage, read, 0.95)(done)
    )
    notes += not_offered(model.narrowing.names, [stage.columns for stage in model.narrowing.stages])
    attempt.report("storing", 0.96)
    excluded = [asdict(exclusion) for exclusion in plan.excluded]
    attempt.store.shelf.save(lease.token, model, Roster(ids, excluded))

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
        models.add(connection, lease.token, model.summary())
        actor = audit.Actor(**lease.request["actor"])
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
    cohort, plan = _read_cohort(attempt, _uploaded(attempt), choices, fields.skip_invalid, reading)
    attempt.report("validating", 0.8)
    validation, warnings = evaluate(model, cohort)
    return lambda connection: jobs.succeed(
        connection,
        lease,
        result={"n_patients": len(cohort), "validation": validation, "pairing": plan.pairing},
        excluded=[asdict(exclusion) for exclusion in plan.excluded],
        warnings=[vars(warning) for warning in [*warnings, *plan.warnings]],
    )
