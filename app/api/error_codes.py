"""Every error that a client can meet, in the groups in which routes raise them."""

from collections.abc import Callable
from typing import TypeVar

Endpoint = TypeVar("Endpoint", bound=Callable[..., object])
Codes = dict[str, tuple[int, str]]  # the status and the meaning

OF_STORAGE: Codes = {
    "database_unavailable": (503, "The database can't be reached"),
    "database_rights": (503, "The database user lacks rights on its schema"),
    "storage_full": (503, "The disk is full"),
    "storage_unavailable": (503, "The data directory is unusable"),
}
OF_ACCESS: Codes = {
    "missing_key": (401, "No key was sent"),
    "invalid_key": (401, "The key or token is unknown, expired or revoked"),
    "session_ended": (401, "The web session has ended"),
    "forbidden": (403, "The caller's role doesn't allow it"),
    "no_role": (403, "The token grants no role here"),
    "too_many_failures": (429, "Too many sign-ins from this address have failed"),
    "issuer_unavailable": (503, "The identity provider doesn't answer"),
}
OF_A_BODY: Codes = {
    "upload_too_large": (413, "The body or a file is past its limit"),
    "invalid_body": (422, "The body is malformed or cut short"),
}
OF_A_FORM: Codes = {
    "too_many_masks": (413, "There are too many files"),
    "missing_field": (422, "A file is missing"),
    "too_many_uploads": (429, "Too many uploads are in progress"),
}
OF_AN_ARCHIVE: Codes = {
    "inflates_too_large": (413, "A file is past the limit once inflated"),
    "unreadable_file": (422, "A file is corrupt, or in a format that is not read"),
    "no_masks": (422, "The upload holds no mask"),
}
OF_A_MASK: Codes = {
    "too_many_voxels": (413, "The image has too many voxels"),
    "ambiguous_orientation": (422, "Left and right can't be told apart"),
    "not_in_mni_space": (422, "The mask is not in MNI space: send it with its scan"),
    "not_a_mask": (422, "The image is no lesion mask"),
    "empty_mask": (422, "No voxel is lesioned"),
}
OF_A_TABLE: Codes = {
    "table_too_large": (413, "The table is past its limit"),
    "inflates_too_large": OF_AN_ARCHIVE["inflates_too_large"],
    "unreadable_table": (422, "The file is no table, or is malformed"),
    "ambiguous_sheet": (422, "Two sheets could be meant"),
}
OF_PAIRING: Codes = {
    "missing_column": (422, "A column was not found"),
    "ambiguous_column": (422, "Two columns could be meant"),
    "duplicate_id": (422, "Two rows have one ID"),
    "invalid_id": (422, "A spreadsheet turned IDs into dates"),
    "ambiguous_match": (422, "Two rules pair rows and masks differently"),
    "invalid_covariate": (422, "A covariate's value can't be right"),
}
OF_A_COHORT: Codes = {
    "duplicate_mask": (422, "Two masks have one ID"),
    "invalid_score": (422, "A score is no AQ"),
    "too_few_patients": (422, "Too few patients remain"),
}
OF_PREDICTING: Codes = {
    "model_not_found": (404, "There is no such model"),
    "no_active_model": (409, "No model is active, and none was named"),
    "unsupported_level": (422, "The model has too few patients for this level"),
    "model_damaged": (503, "The model's files fail their checksums"),
}
OF_COVARIATES: Codes = {
    "missing_covariate": (422, "The model needs a covariate that was not given"),
    "unknown_covariate": (422, "The model has no such covariate"),
    "invalid_covariate": OF_PAIRING["invalid_covariate"],
}
OF_THE_PACS: Codes = {
    "pacs_not_configured": (404, "No PACS is connected"),
    "pacs_failed": (502, "The PACS refused the request, or its reply can't be used"),
    "pacs_unavailable": (503, "The PACS can't be reached, or is too slow"),
}
ONLY_IN_JOBS: Codes = {
    "worker_crashed": (500, "The worker died three times during the job"),
    "download_failed": (503, "The public cohort could not be downloaded"),
    "several_patients": (422, "The upload or the study holds more than one person"),
    "not_a_head": (422, "The scan shows no head"),
    "poor_fit": (422, "The scan fits the template too poorly"),
    "brain_out_of_view": (422, "The scan shows too little of the brain"),
    "mask_not_on_scan": (422, "The mask was not drawn on this scan"),
    "ambiguous_series": (422, "Several DICOM series could be meant"),
    "unknown_series": (422, "No series fits `series`"),
    "ambiguous_segment": (422, "Several segments could be meant"),
    "unknown_segment": (422, "No segment fits `segment`"),
    "too_many_slices": (413, "The scan has too many slices"),
    "scan_too_large": (413, "The scan needs too much memory"),
    "normalisation_crashed": (422, "Reading or fitting the scan crashed"),
    "upload_lost": (422, "The scan is gone, since backups leave scans out"),
}
_SINGLE: Codes = {
    "csrf_failed": (403, "A web session's request lacks its CSRF token"),
    **{
        f"{kind}_not_found": (404, f"There is no such {kind}")
        for kind in (
            "prediction",
            "patient",
            "normalisation",
            "scan",
            "study",
            "training",
            "evaluation",
            "key",
            "map",
            "route",
        )
    },
    "method_not_allowed": (405, "The route doesn't take that method"),
    "model_is_active": (409, "The active model can't be deleted"),
    "result_replaced": (409, "Someone corrected the prediction meanwhile"),
    "already_ended": (409, "The job has ended"),
    "holds_lesion_maps": (409, "An ensemble's export needs `include_lesion_maps`"),
    "not_normalised": (409, "The normalisation has not succeeded"),
    "normalisation_in_use": (409, "The normalisation is running, or has a prediction"),
    "scan_not_ready": (409, "The scan's job has not succeeded"),
    "scan_in_use": (409, "The scan's job is still running"),
    "no_proposal": (404, "No lesion was proposed for this scan"),
    "synthetic_model": (409, "A synthetic model's result can't go to the PACS"),
    "not_from_pacs": (409, "The prediction's scan did not come from the PACS"),
    "downloads_off": (409, "Downloads are turned off, and the files are not there"),
    "invalid_field": (422, "A field or a parameter is wrong or unknown"),
    "invalid_expiry": (422, "The expiry is not in the future"),
    "idempotency_key_reused": (422, "The Idempotency-Key was used for another request"),
    "invalid_model_file": (422, "The file is no exported model"),
    "newer_format": (422, "The file is from a newer release"),
    "queue_full": (429, "Too many jobs are waiting"),
    "internal_error": (500, "A fault of the service itself"),
}
ALL: Codes = {
    **OF_STORAGE, **OF_ACCESS, **OF_A_BODY, **OF_A_FORM, **OF_AN_ARCHIVE, **OF_A_MASK, **OF_A_TABLE, **OF_PAIRING,
    **OF_A_COHORT, **OF_PREDICTING, **OF_COVARIATES, **OF_THE_PACS, **ONLY_IN_JOBS, **_SINGLE,
}  # fmt: skip


def refuses(*codes: str | Codes) -> Callable[[Endpoint], Endpoint]:
    """Declares a route's own errors for OpenAPI. The document adds those of its key, path, parameters and body."""

    def mark(endpoint: Endpoint) -> Endpoint:
        names = [name for each in codes for name in ([each] if isinstance(each, str) else each)]
        endpoint.refuses = {name: ALL[name] for name in names}  # type: ignore[attr-defined]
        return endpoint

    return mark
