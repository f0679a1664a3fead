"""A typed client of the HTTP API."""

import io
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import IO, Any, Self, TypeVar, cast
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from app import errors
from app.errors import AqError
from app.outbound import http_client
from app.schemas.access import AuditRecord, Key, NewKey, Role
from app.schemas.common import Problem, Readiness
from app.schemas.jobs import Check, Evaluation, Training
from app.schemas.models import MapName, Model, Monitoring
from app.schemas.normalisations import Normalisation
from app.schemas.predictions import Batch, Explanation, Prediction, RegionHit
from app.uploads.names import is_passed_over

DEFAULT_URL = "http://127.0.0.1:8000"

File = str | os.PathLike[str]
Files = File | Sequence[File]
Field = str | int | float | bool | Sequence[str] | None
Item = TypeVar("Item", bound=BaseModel)
Job = TypeVar("Job", Training, Evaluation, Normalisation)

_ERROR_OF_STATUS = {kind.status: kind for kind in AqError.__subclasses__()}
_OUTAGE_SECONDS = 60


class JobFailed(AqError):
    """A training, an evaluation or a normalisation that failed or was cancelled."""

    job: Training | Evaluation | Normalisation


class _LazyFile(io.RawIOBase):
    """Open only while it is being sent, since a cohort has more files than a process may hold open."""

    def __init__(self, path: Path) -> None:
        self._path, self._position, self._size = path, 0, path.stat().st_size

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1, /) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            data = file.read(size)
        self._position += len(data)
        return data


def _parts(field: str, sources: Files | None) -> Iterator[tuple[str, tuple[str, IO[bytes]]]]:
    """Names keep their folders, since a folder's name may be the ID."""
    paths = [Path(path) for path in ([sources] if isinstance(sources, str | os.PathLike) else sources or [])]
    root = os.path.commonpath([path.absolute().parent for path in paths]) if paths else ""
    found = [(path, files_in(path)) for path in paths]
    if paths and not any(files for _, files in found):
        raise errors.InvalidInput(
            "no_masks",
            f"The folder {errors.quoted(paths[0])} holds no image: it is empty, or has only hidden files, tables and "
            "documents. Check the path.",
        )
    for path, files in found:
        for file in files:
            name = os.path.relpath(file, path if len(paths) == 1 and path.is_dir() else root)
            yield field, (Path(name).as_posix(), cast(IO[bytes], _LazyFile(file)))


def files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(
        file for file in path.rglob("*") if file.is_file() and not is_passed_over(file.relative_to(path).as_posix())
    )


def _plain(value: Any) -> Any:
    """NumPy's and pandas' numbers, truth values and arrays as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else value


def _text(name: str, value: Field) -> str:
    value = _plain(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float):
        return str(value)
    items = list(value) if isinstance(value, Iterable) else [value]
    if all(isinstance(item, str) for item in items):
        return ",".join(map(str, items))
    # An empty field would count as not given, and the request would answer another question.
    raise TypeError(f"{name} must be text, a number, a truth value or a list of names, and not {type(value).__name__}.")


def _error(problem: Problem, kind: type[AqError] | None = None) -> AqError:
    faults = [errors.Notice(fault.code, fault.detail) for fault in problem.faults]
    error = (kind or _ERROR_OF_STATUS.get(problem.status, AqError))(problem.code, problem.detail, faults)
    error.status = problem.status
    return error


class Client:
    """Errors are raised as the classes of `app.errors`, with the service's `code`, `detail` and `status`.

    Where a method takes `lesions`, that is an archive, a folder or a list of masks. Further keyword arguments are
    the route's form fields.
    """

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, timeout: float = 600) -> None:
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._http = http_client(base_url=url, headers=headers, timeout=httpx.Timeout(timeout, connect=10))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def ready(self) -> Readiness:
        return self._get(Readiness, "/health/ready")

    def train(
        self,
        lesions: Files | None = None,
        scores: File | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Training:
        """On `lesions` and `scores`, or with `cohort="arc"` on the public cohort."""
        return self._post(Training, "/v1/trainings", {"lesions": lesions, "scores": scores}, fields, idempotency_key)

    def check(self, lesions: Files, scores: File, **fields: Field) -> Check:
        return self._post(Check, "/v1/trainings/check", {"lesions": lesions, "scores": scores}, fields)

    def trainings(self) -> Iterator[Training]:
        return self._list(Training, "/v1/trainings")

    def training(self, training_id: str) -> Training:
        return self._get(Training, _path("trainings", training_id))

    def cancel(self, job: Job | str) -> Job:
        """Takes a training, its ID, an evaluation or a normalisation."""
        kind, path = _locate(job)
        return kind.model_validate_json(self._send("POST", f"{path}/cancel").content)

    def wait(
        self, job: Job | str, timeout: float | None = None, on_progress: Callable[[Job], None] | None = None
    ) -> Job:
        """Until it has succeeded. Raises `JobFailed` or `TimeoutError` otherwise, and sits out a restart."""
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
                    failure = cast(JobFailed, _error(current.error or cancelled, JobFailed))
                    failure.job = current
                    raise failure
            time.sleep(0.25)
        raise TimeoutError(f"It has not ended after {timeout} seconds, and goes on in the service.")

    def models(self) -> Iterator[Model]:
        return self._list(Model, "/v1/models")

    def model(self, model_id: str) -> Model:
        return self._get(Model, _path("models", model_id))

    def active_model(self) -> Model:
        return self._get(Model, _path("models", "active"))

    def relabel_model(self, model_id: str, **label: Any) -> Model:
        """Takes any of `name`, `description`, `stage` and `inputs`, a list of a `name` with its `label` or `unit`."""
        return Model.model_validate_json(self._send("PATCH", _path("models", model_id), json=label).content)

    def activate(self, model_id: str) -> Model:
        return Model.model_validate_json(self._send("POST", _path("models", model_id, "activate")).content)

    def delete_model(self, model_id: str) -> None:
        self._send("DELETE", _path("models", model_id))

    def model_report(self, model_id: str) -> str:
        return self._send("GET", _path("models", model_id, "report")).text

    def out_of_fold(self, model_id: str) -> str:
        return self._send("GET", _path("models", model_id, "out-of-fold")).text

    def brain_map(self, model_id: str, name: MapName) -> bytes:
        return self._send("GET", _path("models", model_id, "maps", name)).content

    def monitoring(self, model_id: str) -> Monitoring:
        return self._get(Monitoring, _path("models", model_id, "monitoring"))

    def export_model(self, model_id: str, include_lesion_maps: bool = False) -> bytes:
        params = {"include_lesion_maps": bool(include_lesion_maps)}
        return self._send("GET", _path("models", model_id, "export"), params=params).content

    def import_model(self, file: File, *, idempotency_key: str | None = None) -> Model:
        return self._post(Model, "/v1/models/import", {"model": file}, {}, idempotency_key)

    def evaluate(
        self, model_id: str, lesions: Files, scores: File, *, idempotency_key: str | None = None, **fields: Field
    ) -> Evaluation:
        path = _path("models", model_id, "evaluations")
        return self._post(Evaluation, path, {"lesions": lesions, "scores": scores}, fields, idempotency_key)

    def evaluations(self, model_id: str) -> Iterator[Evaluation]:
        return self._list(Evaluation, _path("models", model_id, "evaluations"))

    def normalise(
        self, scan: Files, lesion: File, *, idempotency_key: str | None = None, **fields: Field
    ) -> Normalisation:
        """`scan` is an image, an archive, a folder or a list of DICOM files."""
        return self._post(
            Normalisation, "/v1/normalisations", {"scan": scan, "lesion": lesion}, fields, idempotency_key
        )

    def normalisations(self) -> Iterator[Normalisation]:
        return self._list(Normalisation, "/v1/normalisations")

    def normalisation(self, normalisation_id: str) -> Normalisation:
        return self._get(Normalisation, _path("normalisations", normalisation_id))

    def normalised_lesion(self, normalisation_id: str) -> bytes:
        return self._send("GET", _path("normalisations", normalisation_id, "lesion")).content

    def normalised_scan(self, normalisation_id: str) -> bytes:
        return self._send("GET", _path("normalisations", normalisation_id, "scan")).content

    def normalisation_picture(self, normalisation_id: str) -> bytes:
        return self._send("GET", _path("normalisations", normalisation_id, "picture")).content

    def delete_normalisation(self, normalisation_id: str) -> None:
        self._send("DELETE", _path("normalisations", normalisation_id))

    def predict(
        self,
        lesion: File | None = None,
        covariates: Mapping[str, float | str | None] | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Field,
    ) -> Prediction:
        """From a mask in MNI space, or from a `normalisation_id` or a `prediction_id`."""
        values = {} if covariates is None else {name: _plain(value) for name, value in covariates.items()}
        fields["covariates"] = json.dumps(values) if values else None
        return self._post(Prediction, "/v1/predictions", {"lesion": lesion}, fields, idempotency_key)

    def predict_batch(
        self, lesions: Files, covariates: File | None = None, *, idempotency_key: str | None = None, **fields: Field
    ) -> Batch:
        files = {"lesions": lesions, "covariates": covariates}
        return self._post(Batch, "/v1/predictions/batch", files, fields, idempotency_key)

    def predictions(self, patient_ref: str | None = None, model_id: str | None = None) -> Iterator[Prediction]:
        return self._list(Prediction, "/v1/predictions", patient_ref=patient_ref, model_id=model_id)

    def prediction(self, prediction_id: str) -> Prediction:
        return self._get(Prediction, _path("predictions", prediction_id))

    def delete_prediction(self, prediction_id: str) -> None:
        self._send("DELETE", _path("predictions", prediction_id))

    def record_outcome(self, prediction_id: str, aq: float, measured_on: date | None = None) -> Prediction:
        outcome = {"aq": _plain(aq)} | ({"measured_on": f"{measured_on:%Y-%m-%d}"} if measured_on else {})
        answer = self._send("PUT", _path("predictions", prediction_id, "outcome"), json=outcome)
        return Prediction.model_validate_json(answer.content)

    def withdraw_outcome(self, prediction_id: str) -> None:
        self._send("DELETE", _path("predictions", prediction_id, "outcome"))

    def regions(self, prediction_id: str) -> list[RegionHit]:
        return list(self._list(RegionHit, _path("predictions", prediction_id, "regions")))

    def explanation(self, prediction_id: str) -> Explanation:
        return self._get(Explanation, _path("predictions", prediction_id, "explanation"))

    def picture(self, prediction_id: str, radiological: bool = False) -> bytes:
        params = {"radiological": bool(radiological)}
        return self._send("GET", _path("predictions", prediction_id, "picture"), params=params).content

    def report(self, prediction_id: str, timezone: str = "UTC") -> bytes:
        return self._send("GET", _path("predictions", prediction_id, "report"), params={"timezone": timezone}).content

    def fhir(self, prediction_id: str) -> dict[str, Any]:
        return self._send("GET", _path("predictions", prediction_id, "fhir")).json()

    def lesion(self, prediction_id: str) -> bytes:
        return self._send("GET", _path("predictions", prediction_id, "lesion")).content

    def create_key(self, name: str, role: Role, expires_at: datetime | None = None) -> NewKey:
        wanted = {"name": name, "role": role, "expires_at": expires_at and expires_at.astimezone().isoformat()}
        return NewKey.model_validate_json(self._send("POST", "/v1/keys", json=wanted).content)

    def keys(self) -> Iterator[Key]:
        return self._list(Key, "/v1/keys")

    def revoke_key(self, key_id: str) -> None:
        self._send("DELETE", _path("keys", key_id))

    def audit(self, actor: str | None = None, resource: str | None = None) -> Iterator[AuditRecord]:
        return self._list(AuditRecord, "/v1/audit", actor=actor, resource=resource)

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            detail = f"No answer from {self._http.base_url} ({error}). Start it with `aq serve`, or set AQ_URL."
            raise errors.Unavailable("unreachable", detail) from error
        if response.is_success:
            return response
        try:
            problem = Problem.model_validate_json(response.content)
        except ValueError:  # a proxy's own page
            status = 503 if response.status_code in (502, 504) else response.status_code
            detail = f"{self._http.base_url} answered {response.status_code}, and not as this service does."
            problem = Problem(title=response.reason_phrase, status=status, code="unexpected_answer", detail=detail)
        failure = _error(problem)
        if (wait := response.headers.get("retry-after", "")).isdigit():
            failure.retry_after = int(wait)
        raise failure

    def _get(self, kind: type[Item], path: str) -> Item:
        return kind.model_validate_json(self._send("GET", path).content)

    def _list(self, kind: type[Item], path: str, **filters: str | None) -> Iterator[Item]:
        params = {name: value for name, value in filters.items() if value}
        while True:
            page = self._send("GET", path, params=params).json()
            yield from map(kind.model_validate, page["items"])
            if not page["next"]:
                return
            params["cursor"] = page["next"]

    def _post(
        self,
        kind: type[Item],
        path: str,
        files: Mapping[str, Files | None],
        fields: Mapping[str, Field],
        idempotency_key: str | None = None,
    ) -> Item:
        # As parts too, since httpx sends a form without any file in another encoding.
        texts = [(name, (None, _text(name, value))) for name, value in fields.items() if value is not None]
        response = self._send(
            "POST",
            path,
            files=[*texts, *(part for field, sources in files.items() for part in _parts(field, sources))],
            headers={"Idempotency-Key": idempotency_key} if idempotency_key else {},
        )
        return kind.model_validate_json(response.content)


def _path(*segments: str) -> str:
    return "/v1/" + "/".join(quote(segment, safe="").replace(".", "%2E") for segment in segments)


def _locate(job: Job | str) -> tuple[type[Job], str]:
    if isinstance(job, Normalisation):
        return cast(Any, Normalisation), _path("normalisations", job.id)
    if isinstance(job, Evaluation):
        return cast(Any, Evaluation), _path("models", str(job.model_id), "evaluations", job.id)
    return cast(Any, Training), _path("trainings", job if isinstance(job, str) else job.id)
