"""The jobs on one patient's scan: from a request to a task for the child process, and on to the store."""

from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from app.downloads import weights as network_weights
from app.errors import AqError, InvalidInput
from app.jobs.attempt import Attempt
from app.jobs.cohort_jobs import Publish
from app.jobs.scan_child import normalise_in_child, outline_in_child
from app.jobs.scan_running import run_in_child
from app.operations import scan_requests
from app.operations.scan_requests import PickedSeries, ScanRequest, StudyInPacs, UploadedScan
from app.scans import origin
from app.scans.tasks import Findings, NormalisationTask, Outlined, OutlineTask
from app.schemas.normalisations import NormalisationResult
from app.schemas.scans import ScanResult
from app.schemas.warnings import KINDS
from app.store.records import jobs, normalisations, scans
from app.uploads.members import Upload


def run_normalisation(attempt: Attempt) -> Publish:
    lease, folder = attempt.lease, _upload_folder(attempt)
    request = scan_requests.read_normalisation_request(lease.request)
    task = NormalisationTask(
        scan=[each.in_folder(folder) for each in request.scan],
        lesion=request.lesion.in_folder(folder),
        series=request.series,
        segment=request.segment,
        limits=attempt.store.limits,
        starting_outline=_if_there(folder / scan_requests.STARTING_OUTLINE),
        hints=_if_there(folder / scan_requests.HINTS),
    )
    found = run_in_child(attempt, normalise_in_child, task)

    inherited = origin.warnings_from(request.start, found.overlap_with_start)
    warnings = {warning.code: warning for warning in [*inherited, *found.warnings]}
    is_doubted = any(KINDS[code].level == "doubt" or code == "small_lesion" for code in warnings)
    result = NormalisationResult(
        **dict(request.details),
        scan_id=request.scan_id,
        quality=found.quality.model_copy(update={"verdict": "warn" if is_doubted else "pass"}),
        volume_ml=found.lesion.volume_ml,
        scan_volume_ml=found.scan_volume_ml,
        left_fraction=round(found.lesion.left_fraction, 3),
        outline=origin.outline_from(request.start, found.overlap_with_start),
        contrast=found.contrast or request.contrast,
    )
    id_file = _if_there(folder / scan_requests.PATIENT_ID)
    for_the_pacs = {scans.MASK: found.drawn, scans.PATIENT_ID: id_file.read_bytes() if id_file else None}

    def publish(connection: Connection) -> bool:
        notices = [vars(warning) for warning in warnings.values()]
        if is_ours := jobs.succeed(connection, lease, result=jobs.as_result(result), warnings=notices):
            normalisations.add(connection, lease.job_id, found.lesion, found.brain)
            if result.study_uid:
                scans.put_files(connection, lease.job_id, for_the_pacs)
        return is_ours

    return publish


def run_scan(attempt: Attempt) -> Publish:
    """Prepares a scan for outlining. Even where that fails, its series are stored, so that another can be picked."""
    lease = attempt.lease
    request = scan_requests.read_scan_request(lease.request)
    outlined = _outline(attempt, request)
    outcome, result = outlined.outcome, jobs.as_result(_scan_result(request, outlined))
    files: dict[str, bytes | None] = {scans.image_name(place): image for place, image in outlined.images.items()}
    if outlined.patient_id:
        files[scans.PATIENT_ID] = outlined.patient_id.encode()
    if isinstance(outcome, Findings):
        files |= {scans.MASK: outcome.mask, scans.HINTS: outcome.hints, scans.DRAFT: None}

    def publish(connection: Connection) -> bool:
        if isinstance(outcome, AqError):
            is_ours = jobs.fail(connection, lease, outcome, result=result, warnings=[])
        else:
            warnings = [vars(warning) for warning in [*outcome.warnings, *outlined.notices]]
            is_ours = jobs.succeed(connection, lease, result=result, warnings=warnings)
        if is_ours:
            scans.put_files(connection, lease.job_id, files)
        return is_ours

    return publish


def _outline(attempt: Attempt, request: ScanRequest) -> Outlined:
    weights = network_weights.load(attempt.store.folders.public / network_weights.FOLDER)
    match request:
        case UploadedScan():
            return _outline_upload(attempt, request, weights)
        case PickedSeries():
            return _outline_picked(attempt, request, weights)
        case StudyInPacs():
            from app.jobs.scan_from_pacs import outline_from_pacs  # httpx is slow to import

            return outline_from_pacs(attempt, request, weights)


def _outline_upload(attempt: Attempt, request: UploadedScan, weights: bytes | None) -> Outlined:
    folder = _upload_folder(attempt)
    task = OutlineTask(
        scan=[each.in_folder(folder) for each in request.scan],
        limits=attempt.store.limits,
        weights=weights,
        lesion=request.lesion.in_folder(folder) if request.lesion else None,
        series=request.series,
        segment=request.segment,
        contrast=request.contrast,
    )
    return run_in_child(attempt, outline_in_child, task)


def _outline_picked(attempt: Attempt, request: PickedSeries, weights: bytes | None) -> Outlined:
    store = attempt.store
    with store.folders.workspace() as folder:
        image = Upload("scan", folder / "scan")
        with store.database.read() as connection:
            image.path.write_bytes(scans.file(connection, attempt.lease.job_id, scans.image_name(request.place)))
        task = OutlineTask([image], store.limits, weights, contrast=request.contrast)
        return replace(run_in_child(attempt, outline_in_child, task), series=request.listed, images={})


def _scan_result(request: ScanRequest, outlined: Outlined) -> ScanResult:
    result = ScanResult(**dict(request.details), series=outlined.series)
    if isinstance(found := outlined.outcome, AqError):
        return result
    result.quality, result.contrast, result.proposal = found.quality, found.contrast, found.proposal
    result.no_proposal, result.no_proposal_code = found.no_proposal, found.no_proposal_code
    if isinstance(request, StudyInPacs):
        chosen = next(each for each in outlined.series if each.chosen)
        result.scan_date, result.series_uid = chosen.study_date, chosen.uid
    return result


def _upload_folder(attempt: Attempt) -> Path:
    if not (folder := attempt.store.folders.uploads / attempt.lease.job_id).exists():
        raise InvalidInput("upload_lost", "The scan is gone, since backups leave scans out. Send it again.")
    return folder


def _if_there(path: Path) -> Path | None:
    return path if path.exists() else None
