"""What a training and an evaluation do. Each returns the step that publishes its result."""

from collections.abc import Callable
from dataclasses import asdict

from sqlalchemy import Connection

from app.clinical.evaluation import evaluate
from app.clinical.training import Recipe, train
from app.cohorts.assembly import apply_readings, assemble
from app.cohorts.cohort import Cohort
from app.cohorts.plan import Choices, Plan
from app.jobs.attempt import Attempt
from app.operations.cohort_upload import CohortUpload, evaluation_choices, training_choices
from app.schemas.jobs import CohortFields, TrainingFields
from app.store.files.model_files import Roster
from app.store.records import audit, jobs, models

# Within one transaction. False if the lease was lost.
Publish = Callable[[Connection], bool]


def _read_cohort(attempt: Attempt, choices: Choices, skip_invalid: bool, share: float) -> tuple[Cohort, Plan]:
    limits, lease = attempt.store.limits, attempt.lease
    upload = CohortUpload.from_request(attempt.store.folders.uploads / lease.job_id, lease.request)
    plan = upload.plan(choices, limits)
    masks = sorted((match.mask for match in plan.matches), key=lambda mask: mask.name)
    results = upload.read(masks, limits, attempt.map, lambda done: attempt.report("reading", share * done))
    apply_readings(plan, results, skip_invalid)
    return assemble(plan, results), plan


def run_training(attempt: Attempt) -> Publish:
    lease = attempt.lease
    fields = TrainingFields(**lease.request["fields"])
    cohort, plan = _read_cohort(attempt, training_choices(fields), fields.skip_invalid, 0.15)
    recipe = Recipe(
        lease.request["name"], fields.description, fields.synthetic, fields.method, fields.compared, fields.seed
    )
    model, ids = train(
        cohort, recipe, plan.warnings, attempt.map, lambda stage, done: attempt.report(stage, 0.15 + 0.8 * done)
    )
    attempt.report("storing", 0.96)
    excluded = [asdict(exclusion) for exclusion in plan.excluded]
    attempt.store.shelf.save(lease.token, model, Roster(ids, excluded))

    def wanted_active(connection: Connection) -> bool:
        if fields.activate is not None:
            return fields.activate
        active = models.active_id(connection, lock=True)
        return model.fit_for_default_use and (active is None or models.get(connection, active).synthetic)

    def publish(connection: Connection) -> bool:
        warnings = lease.request["notes"] + [vars(warning) for warning in model.warnings]
        if not jobs.succeed(connection, lease, model_id=lease.token, excluded=excluded, warnings=warnings):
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
        model_id = models.resolve(connection, lease.request["model_id"])
    model = attempt.store.shelf.model(model_id)
    cohort, plan = _read_cohort(attempt, evaluation_choices(fields, model.covariates), fields.skip_invalid, 0.8)
    attempt.report("validating", 0.8)
    validation, warnings = evaluate(model, cohort)
    return lambda connection: jobs.succeed(
        connection,
        lease,
        result={"n_patients": len(cohort), "validation": validation, "pairing": plan.pairing},
        excluded=[asdict(exclusion) for exclusion in plan.excluded],
        warnings=[vars(warning) for warning in [*warnings, *plan.warnings]],
    )
