"""The jobs on one patient's scan. It is opened only in a child process, so that a crash there costs that job alone."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.downloads import weights
from app.errors import InvalidInput, Notice, TooLarge
from app.jobs.attempt import Attempt
from app.jobs.cohort_jobs import Publish
from app.jobs.pool import BrokenProcessPool
from app.jobs.scan_child import normalise_in_child, outline_in_child
from app.operations import pacs
from app.schemas.warnings import KINDS
from app.store.records import audit, jobs, normalisations, scans
from app.uploads.members import Upload

_PROGRESS = {"reading": 0.02, "aligning": 0.2, "warping": 0.6, "proposing": 0.5}
_MOST_FETCHED = 3
_UNCHANGED = Notice(
    "unchanged_proposal",
    "The service proposed this outline, and it was confirmed without a change. Proposals tend to be too small and to "
    "miss deep parts, which makes the estimate too hopeful.",
)


def run_normalisation(attempt: Attempt) -> Publish:
    lease, folder = attempt.lease, _upload_folder(attempt)
    origin = lease.request.get("origin", {})  # of a mask that was drawn on a stored scan
    fields = {name: lease.request["fields"][name] for name in ("series", "segment")}
    start = folder / origin["start"] if origin.get("start") else None
    found = _in_child(
        attempt, normalise_in_child, folder, _uploads(folder, lease.request) | fields | {"started_from": start}
    )

    is_from_a_proposal, warnings = origin.get("is_proposal") and found["keeps_a_part"], found["warnings"]
    outline = "drawn" if not is_from_a_proposal else "proposed" if found["is_unchanged"] else "corrected"
    if found["is_unchanged"]:
        warnings += [_UNCHANGED] if is_from_a_proposal else [Notice(**each) for each in origin["warnings"]]
    warnings = list({warning.code: warning for warning in warnings}.values())
    is_doubted = any(KINDS[warning.code].level == "doubt" or warning.code == "small_lesion" for warning in warnings)
    facts = lease.request.get("known", {}) | {
        "quality": found["quality"] | {"verdict": "warn" if is_doubted else "pass"},
        "volume_ml": found["lesion"].volume_ml,
        "scan_volume_ml": found["scan_volume_ml"],
        "left_fraction": round(found["lesion"].left_fraction, 3),
        "outline": outline,
        "contrast": found["contrast"] or lease.request.get("contrast"),
    }

    def publish(connection: Connection) -> bool:
        if is_ours := jobs.succeed(connection, lease, result=facts, warnings=[vars(warning) for warning in warnings]):
            normalisations.add(connection, lease.job_id, found["lesion"], found["brain"])
            if facts.get("study_uid"):  # for the segmentation that may go back to the PACS
                scans.put_files(connection, lease.job_id, {scans.MASK: found["drawn"]})
        return is_ours

    return publish


def run_scan(attempt: Attempt) -> Publish:
    """Prepares a scan for outlining: a study in the PACS, an upload, or another series that a person has picked."""
    lease, store = attempt.lease, attempt.store
    request = {"weights": weights.load(store.folders.public / weights.FOLDER), "contrast": lease.request["contrast"]}
    if lease.request["known"]["study_uid"]:
        found = _from_the_pacs(attempt, request)
    elif picked := lease.request.get("picked"):
        with store.folders.workspace() as folder:
            with store.database.read() as connection:
                (folder / "scan").write_bytes(scans.file(connection, lease.job_id, scans.image_name(picked)))
            found = _in_child(attempt, outline_in_child, folder, request | {"scan": [Upload("scan", folder / "scan")]})
        found["images"], found["facts"]["series"] = {}, lease.request["series"]
    else:
        folder = _upload_folder(attempt)
        fields = {name: lease.request["fields"][name] for name in ("series", "segment")}
        found = _in_child(attempt, outline_in_child, folder, request | _uploads(folder, lease.request) | fields)
    files = {scans.image_name(place): image for place, image in found["images"].items()}
    files |= {scans.MASK: found["mask"], scans.HINTS: found["hints"], scans.DRAFT: None}

    def publish(connection: Connection) -> bool:
        warnings = [vars(warning) for warning in found["warnings"]]
        if is_ours := jobs.succeed(
            connection, lease, result=lease.request["known"] | found["facts"], warnings=warnings
        ):
            scans.put_files(connection, lease.job_id, files)
        return is_ours

    return publish


def _from_the_pacs(attempt: Attempt, request: dict[str, Any]) -> dict[str, Any]:
    """Fetches one series at a time, best first, until one shows a head. If none does, the error is the first's."""
    from app.pacs import studies
    from app.pacs.dicomweb import series_path

    known, errors = attempt.lease.request["known"], []
    attempt.report("fetching", 0.01)
    with pacs.connect(attempt.store) as web:
        study = studies.get(web, known["study_uid"])
        with attempt.store.database.write() as connection:
            jobs.file_if_unnamed(connection, attempt.lease, study.patient_id)
            actor = audit.Actor(**attempt.lease.request.get("actor", {"id": None}))
            audit.record(connection, actor, "pacs.fetch", f"{attempt.lease.job_id} {study.study_uid}")
        offered = studies.scans_of(study)
        wanted = [each for each in studies.best_first(offered) if known["series_uid"] in (None, each.series_uid)]
        for series in wanted[:_MOST_FETCHED]:
            with attempt.store.folders.workspace() as folder:
                attempt.report("fetching", 0.01)
                paths = web.save_series(series_path(study.study_uid, series.series_uid), folder, attempt.check)
                uploads = {"scan": [Upload(path.name, path) for path in paths]}
                try:
                    found = _in_child(attempt, outline_in_child, folder, request | uploads)
                except InvalidInput as error:
                    errors.append(error)
                    continue
            [image], place = found["images"].values(), offered.index(series) + 1
            found["images"] = {place: image}
            found["facts"] |= {
                "scan_date": study.study_date and study.study_date.isoformat(),
                "series_uid": series.series_uid,
                "series": [
                    {"place": n, "chosen": each is series, "uid": each.series_uid, "n_slices": each.n_instances}
                    | {"number": each.number, "description": each.description, "contrast": studies.contrast_of(each)}
                    for n, each in enumerate(offered, 1)
                ],
            }
            return found
    which = " with this `series_uid`" if known["series_uid"] else ""
    raise errors[0] if errors else InvalidInput("unknown_series", f"The study has no MR or CT{which}. Choose another.")


def _upload_folder(attempt: Attempt) -> Path:
    if not (folder := attempt.store.folders.uploads / attempt.lease.job_id).exists():
        raise InvalidInput("upload_lost", "The scan is gone, since backups leave scans out. Send it again.")
    return folder


def _uploads(folder: Path, request: dict[str, Any]) -> dict[str, Any]:
    def upload(name: str, file: str) -> Upload:
        return Upload(name, folder / file)

    return {
        "scan": [upload(*each) for each in request["scan"]],
        "lesion": request["lesion"] and upload(*request["lesion"]),
    }


def _in_child(
    attempt: Attempt, work: Callable[..., dict[str, Any]], folder: Path, request: dict[str, Any]
) -> dict[str, Any]:
    stage_file, limits = folder / f"stage-{attempt.lease.token}", attempt.store.limits

    def report() -> None:
        with suppress(OSError, KeyError):  # it is not written yet
            attempt.report(stage := stage_file.read_text(), _PROGRESS[stage])

    try:
        [found] = attempt.map(partial(work, stage_file), [request | {"limits": limits}], report)
    except MemoryError:
        limit = limits.describe("max_scan_memory_bytes")
        raise TooLarge("scan_too_large", f"The scan needs more memory than {limit}. Send thicker slices.") from None
    except BrokenProcessPool:
        raise InvalidInput(
            "normalisation_crashed",
            "The program that reads and fits the scan crashed, on a damaged file or for lack of memory. Export the "
            "scan again, uncompressed or as NIfTI.",
        ) from None
    return found
