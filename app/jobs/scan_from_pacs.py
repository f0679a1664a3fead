"""Fetches the series of a study in the PACS one at a time, until one can be outlined."""

from dataclasses import replace

from app.errors import AqError, InvalidInput
from app.jobs.attempt import Attempt
from app.jobs.scan_child import outline_in_child
from app.jobs.scan_running import run_in_child
from app.operations import pacs
from app.operations.scan_requests import StudyInPacs
from app.pacs import studies
from app.pacs.dicomweb import series_path
from app.scans.choosing import Candidate, choose
from app.scans.tasks import Findings, Outlined, OutlineTask
from app.store.records import audit, jobs
from app.uploads.members import Upload


def outline_from_pacs(attempt: Attempt, request: StudyInPacs, weights: bytes | None) -> Outlined:
    attempt.report("fetching", 0.01)
    with pacs.connect(attempt.store) as web:
        study, patient = studies.get(web, request.study_uid)
        with attempt.store.database.write() as connection:
            jobs.file_if_unnamed(connection, attempt.lease, study.patient_id)
            actor = audit.Actor(**attempt.lease.request.get("actor", {"id": None}))
            audit.record(connection, actor, "pacs.fetch", f"{attempt.lease.job_id} {study.study_uid}")
        offered = studies.scans_of(study)

        def fetch_and_outline(candidate: Candidate) -> Outlined:
            attempt.report("fetching", 0.01)
            with attempt.store.folders.workspace() as folder:
                path = series_path(study.study_uid, str(offered[candidate.place - 1].uid))
                files = [Upload(file.name, file) for file in web.save_series(path, folder, attempt.check)]
                task = OutlineTask(files, attempt.store.limits, weights, pacs_patient=patient)
                outlined = run_in_child(attempt, outline_in_child, task)
            if isinstance(outlined.outcome, AqError):
                raise outlined.outcome
            return outlined

        wanted = [studies.as_candidate(each) for each in offered if request.series_uid in (None, each.uid)]
        choice = choose(wanted, fetch_and_outline, _is_of_use)

    for series in offered:
        series.chosen = bool(choice.candidate and choice.candidate.place == series.place)
        series.problem = choice.refusals[series.place].detail if series.place in choice.refusals else None
    if choice.candidate and choice.result:
        image = choice.result.images[next(each.place for each in choice.result.series if each.chosen)]
        patient_id = patient.patient_id or choice.result.patient_id
        return replace(choice.result, series=offered, images={choice.candidate.place: image}, patient_id=patient_id)
    which = " with this `series_uid`" if request.series_uid else ""
    none_found = InvalidInput("unknown_series", f"The study has no MR or CT{which}. Choose another.")
    return Outlined(choice.first_refusal if choice.refusals else none_found, offered)


def _is_of_use(outlined: Outlined) -> bool:
    return isinstance(outlined.outcome, Findings) and outlined.outcome.is_of_use
