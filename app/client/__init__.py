"""A typed client of the HTTP API."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from types import EllipsisType
from typing import Any, TypeVar, cast
from urllib.parse import quote

from app import errors
from app.client.connection import DEFAULT_URL, Connection, error_of
from app.client.forms import Field, File, Files, field_text, files_in, plain
from app.errors import AqError
from app.schemas.access import AuditRecord, Key, NewKey, Role
from app.schemas.common import Problem, Readiness
from app.schemas.jobs import Check, Evaluation, Training
from app.schemas.models import MapName, Model, Monitoring
from app.schemas.normalisations import Normalisation
from app.schemas.pacs import StoredInPacs, Study
from app.schemas.patients import Patient, PatientSummary
from app.schemas.predictions import Batch, Explanation, Prediction, RegionHit
from app.schemas.scans import Scan

__all__ = ["DEFAULT_URL", "Client", "Field", "File", "Files", "Job", "JobFailed", "files_in"]

Job = TypeVar("Job", Training, Evaluation, Normalisation, Scan)
Names = str | Sequence[str] | None

_OUTAGE_SECONDS = 60


class JobFailed(AqError):
    """A job that failed or was cancelled. `job` has its last state."""

    job: Training | Evaluation | Normalisation | Scan


class Client(Connection):
    """Does from Python all that the HTTP API does.

    Errors are raised as the classes of `app.errors`, with the service's `code`, `detail` and `status`. Keywords are
    named as the route's form fields, which /docs describes, and None leaves the service's default. Where a method
    takes `lesions`, that is an archive, a folder or a list of masks. Lists are fetched page by page, newest first.
    """

    def ready(self) -> Readiness:
        """Whether the service can reach its database and its data directory."""
        return self._get(Readiness, "/health/ready")

    def train(
        self,
        lesions: Files | None = None,
        scores: File | None = None,
        *,
        cohort: str | None = None,
        recalibrate: str | None = None,
        name: str | None = None,
        description: str | None = None,
        stage: str | None = None,
        scan_stage: str | None = None,
        synthetic: bool | None = None,
        covariates: Names = None,
        variance_covariates: Names = None,
        optional_covariates: Names = None,
        method: str | None = None,
        compare: Names = None,
        activate: bool | None = None,
        seed: int | None = None,
        id_column: str | None = None,
        score_column: str | None = None,
        person_column: str | None = None,
        subgroups: Names = None,
        id_pattern: str | None = None,
        skip_invalid: bool | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Training:
        """Queues a training on `lesions` and `scores`, or on the `cohort` "arc" or "recorded". See `wait`.

        With a model's ID in `recalibrate`, the new model keeps that one's fit and is recalibrated to these patients.
        """
        return self._post(Training, "/v1/trainings", locals(), files=["lesions", "scores"])

    def check(
        self,
        lesions: Files,
        scores: File,
        *,
        recalibrate: str | None = None,
        covariates: Names = None,
        variance_covariates: Names = None,
        optional_covariates: Names = None,
        method: str | None = None,
        id_column: str | None = None,
        score_column: str | None = None,
        person_column: str | None = None,
        subgroups: Names = None,
        id_pattern: str | None = None,
        skip_invalid: bool | None = None,
        **fields: Field,
    ) -> Check:
        """Reads and pairs a cohort as `train` would, and reports all that it finds. Nothing is stored."""
        return self._post(Check, "/v1/trainings/check", locals(), files=["lesions", "scores"])

    def trainings(self) -> Iterator[Training]:
        """All trainings."""
        return self._list(Training, "/v1/trainings")

    def training(self, training_id: str) -> Training:
        """A training's present state."""
        return self._get(Training, _path("trainings", training_id))

    def cancel(self, job: Job | str) -> Job:
        """Stops a job, and deletes its upload. A plain ID stands for a training."""
        kind, path = _locate(job)
        return kind.model_validate_json(self._send("POST", f"{path}/cancel").content)

    def wait(
        self, job: Job | str, timeout: float | None = None, on_progress: Callable[[Job], None] | None = None
    ) -> Job:
        """Waits until a job has succeeded, even across a restart. Raises `JobFailed` or `TimeoutError`."""
        kind, path = _locate(job)
        started = answered = time.monotonic()
        while timeout is None or time.monotonic() - started <= timeout:
            try:
                current = self._get(kind, path)
            except errors.Unavailable:
                if time.monotonic() - answered > _OUTAGE_SECONDS:
                    raise
            else:
                answered = time.monotonic()
                if on_progress:
                    on_progress(current)
                if current.status == "succeeded":
                    return current
                if current.ended:
                    cancelled = Problem(title="Cancelled", status=409, code="cancelled", detail="It was cancelled.")
                    failure = cast(JobFailed, error_of(current.error or cancelled, JobFailed))
                    failure.job = current
                    raise failure
            time.sleep(0.25)
        raise TimeoutError(f"It has not ended after {timeout} seconds, and goes on in the service.")

    def models(self) -> Iterator[Model]:
        """All stored models."""
        return self._list(Model, "/v1/models")

    def model(self, model_id: str) -> Model:
        """One model, with its validation."""
        return self._get(Model, _path("models", model_id))

    def active_model(self) -> Model:
        """The model that predictions use unless they name another."""
        return self._get(Model, _path("models", "active"))

    def relabel_model(
        self,
        model_id: str,
        *,
        name: str | EllipsisType = ...,
        description: str | EllipsisType | None = ...,
        stage: str | EllipsisType | None = ...,
        scan_stage: str | EllipsisType | None = ...,
        inputs: Sequence[Mapping[str, str | None]] | EllipsisType = ...,
        **label: Any,
    ) -> Model:
        """Changes how a model is described, and none of its numbers. What is left out stays, and None removes.

        Each of `inputs` has an input's `name`, with its new `label` or `unit`.
        """
        label |= {"name": name, "description": description, "stage": stage, "scan_stage": scan_stage, "inputs": inputs}
        changes = {field: value for field, value in label.items() if value is not ...}
        return Model.model_validate_json(self._send("PATCH", _path("models", model_id), json=changes).content)

    def activate(self, model_id: str) -> Model:
        """Makes this the model that everyone's predictions use."""
        return Model.model_validate_json(self._send("POST", _path("models", model_id, "activate")).content)

    def delete_model(self, model_id: str) -> None:
        """Deletes a model that is not active. Its predictions stay."""
        self._send("DELETE", _path("models", model_id))

    def model_report(self, model_id: str) -> str:
        """A model's report, as one HTML page."""
        return self._send("GET", _path("models", model_id, "report")).text

    def out_of_fold(self, model_id: str) -> str:
        """Each training patient's held-out prediction, as CSV."""
        return self._send("GET", _path("models", model_id, "out-of-fold")).text

    def brain_map(self, model_id: str, name: MapName) -> bytes:
        """One of a model's maps in MNI space, as .nii.gz."""
        return self._send("GET", _path("models", model_id, "maps", name)).content

    def monitoring(self, model_id: str) -> Monitoring:
        """How a model has fared in use: against measured scores, and by the lesions that it was given."""
        return self._get(Monitoring, _path("models", model_id, "monitoring"))

    def export_model(self, model_id: str, include_lesion_maps: bool = False) -> bytes:
        """A model as a zip, for `import_model` elsewhere. An ensemble needs `include_lesion_maps`."""
        params = {"include_lesion_maps": bool(include_lesion_maps)}
        return self._send("GET", _path("models", model_id, "export"), params=params).content

    def import_model(self, file: File, *, idempotency_key: str | None = None) -> Model:
        """Stores a model that `export_model` gave, without activating it."""
        return self._post(
            Model, "/v1/models/import", {"model": file, "idempotency_key": idempotency_key}, files=["model"]
        )

    def evaluate(
        self,
        model_id: str,
        lesions: Files,
        scores: File,
        *,
        id_column: str | None = None,
        score_column: str | None = None,
        person_column: str | None = None,
        subgroups: Names = None,
        id_pattern: str | None = None,
        skip_invalid: bool | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Evaluation:
        """Queues testing a model on patients whom it was not trained on."""
        arguments = locals() | {"model_id": None}  # it stands in the path, and is no field
        return self._post(Evaluation, _path("models", model_id, "evaluations"), arguments, files=["lesions", "scores"])

    def evaluations(self, model_id: str) -> Iterator[Evaluation]:
        """All evaluations of one model."""
        return self._list(Evaluation, _path("models", model_id, "evaluations"))

    def propose(
        self,
        scan: Files | None = None,
        *,
        lesion: File | None = None,
        series: str | None = None,
        segment: str | int | None = None,
        study_uid: str | None = None,
        series_uid: str | None = None,
        patient_ref: str | None = None,
        days_since_stroke: float | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Scan:
        """Queues a scan, or a study in the PACS, for a proposal of its lesion. Confirm that with `normalise`.

        With a `lesion`, that outline takes the proposal's place, for a person to correct in the web app.
        """
        return self._post(Scan, "/v1/scans", locals(), files=["scan", "lesion"])

    def scans(self, patient_ref: str | None = None) -> Iterator[Scan]:
        """The scans that have not expired yet, or only those with exactly this reference."""
        return self._list(Scan, "/v1/scans", patient_ref=patient_ref)

    def scan(self, scan_id: str) -> Scan:
        """A scan's present state, with its proposal's volume or the reason that it has none."""
        return self._get(Scan, _path("scans", scan_id))

    def pick_series(self, scan_id: str, place: int) -> Scan:
        """Queues a scan's job again, for the one of its `series` at this `place`."""
        answer = self._send("PUT", _path("scans", scan_id, "series"), json={"place": plain(place)})
        return Scan.model_validate_json(answer.content)

    def scan_image(self, scan_id: str) -> bytes:
        """The head without its face, as .nii.gz on the scan's own grid."""
        return self._send("GET", _path("scans", scan_id, "image")).content

    def proposal(self, scan_id: str) -> bytes:
        """The proposed mask, as .nii.gz on the scan's own grid."""
        return self._send("GET", _path("scans", scan_id, "proposal")).content

    def scan_picture(self, scan_id: str) -> bytes:
        """Slices through the proposal, as PNG."""
        return self._send("GET", _path("scans", scan_id, "picture")).content

    def delete_scan(self, scan_id: str) -> None:
        """Deletes a scan before it expires."""
        self._send("DELETE", _path("scans", scan_id))

    def normalise(
        self,
        scan: Files | None,
        lesion: File,
        *,
        scan_id: str | None = None,
        series: str | None = None,
        segment: str | int | None = None,
        patient_ref: str | None = None,
        days_since_stroke: float | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Normalisation:
        """Queues bringing a mask from its scan's space to MNI space.

        `scan` is an image, an archive, a folder or a list of DICOM files, or None beside a `scan_id`.
        """
        return self._post(Normalisation, "/v1/normalisations", locals(), files=["scan", "lesion"])

    def normalisations(self, patient_ref: str | None = None) -> Iterator[Normalisation]:
        """The normalisations that are kept, or only those with exactly this reference."""
        return self._list(Normalisation, "/v1/normalisations", patient_ref=patient_ref)

    def normalisation(self, normalisation_id: str) -> Normalisation:
        """A normalisation's present state."""
        return self._get(Normalisation, _path("normalisations", normalisation_id))

    def normalised_lesion(self, normalisation_id: str) -> bytes:
        """The mask in MNI space, as .nii.gz."""
        return self._send("GET", _path("normalisations", normalisation_id, "lesion")).content

    def normalised_scan(self, normalisation_id: str) -> bytes:
        """The brain in MNI space, without the face, as .nii.gz."""
        return self._send("GET", _path("normalisations", normalisation_id, "scan")).content

    def normalisation_picture(self, normalisation_id: str, radiological: bool = False) -> bytes:
        """The lesion on that brain with the template's outline, as PNG, for a person to check the fit."""
        params = {"radiological": bool(radiological)}
        return self._send("GET", _path("normalisations", normalisation_id, "picture"), params=params).content

    def delete_normalisation(self, normalisation_id: str) -> None:
        """Deletes a normalisation that has no prediction."""
        self._send("DELETE", _path("normalisations", normalisation_id))

    def predict(
        self,
        lesion: File | None = None,
        covariates: Mapping[str, float | str | None] | None = None,
        *,
        normalisation_id: str | None = None,
        prediction_id: str | None = None,
        replaces: str | None = None,
        assessed_on: date | str | None = None,
        model_id: str | None = None,
        level: float | None = None,
        patient_ref: str | None = None,
        days_since_stroke: float | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Prediction:
        """Predicts and stores one patient's AQ: from a mask in MNI space, a normalisation or an earlier prediction.

        With `prediction_id`, another day in `assessed_on` starts a new visit on that lesion.
        """
        return self._post(
            Prediction, "/v1/predictions", locals() | {"covariates": _as_json(covariates)}, files=["lesion"]
        )

    def predict_batch(
        self,
        lesions: Files,
        covariates: File | None = None,
        *,
        model_id: str | None = None,
        level: float | None = None,
        id_column: str | None = None,
        id_pattern: str | None = None,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Batch:
        """Predicts many masks in MNI space. Each gets a stored prediction or its own error."""
        return self._post(Batch, "/v1/predictions/batch", locals(), files=["lesions", "covariates"])

    def predictions(self, patient_ref: str | None = None, model_id: str | None = None) -> Iterator[Prediction]:
        """The stored predictions, or only those with exactly this reference or model."""
        return self._list(Prediction, "/v1/predictions", patient_ref=patient_ref, model_id=model_id)

    def prediction(self, prediction_id: str) -> Prediction:
        """One stored prediction."""
        return self._get(Prediction, _path("predictions", prediction_id))

    def set_patient_ref(self, prediction_id: str, patient_ref: str | None) -> Prediction:
        """Sets or corrects whose prediction it is. None removes the reference."""
        answer = self._send("PATCH", _path("predictions", prediction_id), json={"patient_ref": patient_ref})
        return Prediction.model_validate_json(answer.content)

    def set_assessed_on(self, prediction_id: str, assessed_on: date) -> Prediction:
        """Corrects the day of a prediction's visit."""
        changes = {"assessed_on": field_text("assessed_on", assessed_on)}
        return Prediction.model_validate_json(
            self._send("PATCH", _path("predictions", prediction_id), json=changes).content
        )

    def delete_prediction(self, prediction_id: str) -> None:
        """Deletes a prediction with its lesion."""
        self._send("DELETE", _path("predictions", prediction_id))

    def record_outcome(self, prediction_id: str, aq: float, measured_on: date | None = None) -> Prediction:
        """Records the AQ that was measured later, for monitoring."""
        outcome = {"aq": plain(aq)} | ({"measured_on": f"{measured_on:%Y-%m-%d}"} if measured_on else {})
        answer = self._send("PUT", _path("predictions", prediction_id, "outcome"), json=outcome)
        return Prediction.model_validate_json(answer.content)

    def withdraw_outcome(self, prediction_id: str) -> None:
        """Takes a measured AQ out of monitoring."""
        self._send("DELETE", _path("predictions", prediction_id, "outcome"))

    def regions(self, prediction_id: str) -> list[RegionHit]:
        """The named regions that the lesion hits. Empty if the service has no atlas."""
        return list(self._list(RegionHit, _path("predictions", prediction_id, "regions")))

    def explanation(self, prediction_id: str) -> Explanation:
        """What moved the estimate from a typical training patient's score."""
        return self._get(Explanation, _path("predictions", prediction_id, "explanation"))

    def picture(self, prediction_id: str, radiological: bool = False) -> bytes:
        """Slices through the lesion, as PNG. `radiological` puts the patient's left on the right."""
        params = {"radiological": bool(radiological)}
        return self._send("GET", _path("predictions", prediction_id, "picture"), params=params).content

    def report(self, prediction_id: str, timezone: str = "UTC") -> bytes:
        """The one-page PDF for the patient's chart."""
        return self._send("GET", _path("predictions", prediction_id, "report"), params={"timezone": timezone}).content

    def fhir(self, prediction_id: str) -> dict[str, Any]:
        """The prediction as a FHIR R4 Observation."""
        return self._send("GET", _path("predictions", prediction_id, "fhir")).json()

    def lesion(self, prediction_id: str) -> bytes:
        """The lesion as it was read, as .nii.gz in MNI space."""
        return self._send("GET", _path("predictions", prediction_id, "lesion")).content

    def patients(self, patient_ref: str | None = None) -> Iterator[PatientSummary]:
        """All patients, or only the one with exactly this reference."""
        return self._list(PatientSummary, "/v1/patients", patient_ref=patient_ref)

    def patient(self, patient_id: str) -> Patient:
        """One patient, with their visits by date and their scans."""
        return self._get(Patient, _path("patients", patient_id))

    def export_patient(self, patient_id: str) -> bytes:
        """All that is stored of a patient, as a zip."""
        return self._send("GET", _path("patients", patient_id, "export")).content

    def erase_patient(self, patient_id: str) -> None:
        """Erases all that is stored of a patient, for good."""
        self._send("DELETE", _path("patients", patient_id))

    def pacs_studies(self, *, patient_id: str | None = None, accession: str | None = None) -> list[Study]:
        """The studies in the PACS under exactly this patient ID or accession number."""
        return list(self._list(Study, "/v1/pacs/studies", patient_id=patient_id, accession=accession))

    def send_to_pacs(self, prediction_id: str, timezone: str = "UTC") -> StoredInPacs:
        """Stores the report and the outline in the study that the scan came from, unless they are there already."""
        answer = self._send("POST", _path("predictions", prediction_id, "pacs"), params={"timezone": timezone})
        return StoredInPacs.model_validate_json(answer.content)

    def create_key(self, name: str, role: Role, expires_at: datetime | None = None) -> NewKey:
        """Makes a key. Its secret is given only this once."""
        wanted = {"name": name, "role": role, "expires_at": expires_at and expires_at.astimezone().isoformat()}
        return NewKey.model_validate_json(self._send("POST", "/v1/keys", json=wanted).content)

    def keys(self) -> Iterator[Key]:
        """All keys, without their secrets."""
        return self._list(Key, "/v1/keys")

    def revoke_key(self, key_id: str) -> None:
        """Ends a key, and the web sessions that it began."""
        self._send("DELETE", _path("keys", key_id))

    def audit(self, actor: str | None = None, resource: str | None = None) -> Iterator[AuditRecord]:
        """Who did or read what: all records, or those of one actor or resource."""
        return self._list(AuditRecord, "/v1/audit", actor=actor, resource=resource)


def _as_json(covariates: Mapping[str, float | str | None] | None) -> str | None:
    values = {} if covariates is None else {name: plain(value) for name, value in covariates.items()}
    return json.dumps(values) if values else None


def _path(*segments: str) -> str:
    return "/v1/" + "/".join(quote(segment, safe="").replace(".", "%2E") for segment in segments)


def _locate(job: Job | str) -> tuple[type[Job], str]:
    if isinstance(job, Scan):
        return cast(Any, Scan), _path("scans", job.id)
    if isinstance(job, Normalisation):
        return cast(Any, Normalisation), _path("normalisations", job.id)
    if isinstance(job, Evaluation):
        return cast(Any, Evaluation), _path("models", str(job.model_id), "evaluations", job.id)
    return cast(Any, Training), _path("trainings", job if isinstance(job, str) else job.id)
