"""Errors and warnings name the API's fields in backticks. On a page, they name the form's labels instead."""

import re

from app.schemas.inputs import describe

FIELD_LABELS = {
    "accession": "Accession number",
    "assessed_on": "Day of the visit",
    "covariates": "Covariates",
    "days_since_stroke": "Time from stroke to scan",
    "description": "Trained on",
    "id_column": "ID column",
    "id_pattern": "Where the ID stands",
    "lesion": "Outline",
    "lesions": "Lesion masks",
    "measured_on": "Day of the test",
    "method": "Method",
    "name": "Name",
    "optional_covariates": "Optional scores",
    "patient_id": "Patient ID",
    "patient_ref": "Patient reference",
    "person_column": "Person column",
    "scan": "Scan",
    "score_column": "Score column",
    "scores": "Score table",
    "segment": "Segment",
    "series": "Series",
    "skip_invalid": "Leave out unusable masks",
    "subgroups": "Report by",
    "variance_covariates": "Columns that the range may depend on",
}
_NAMED = re.compile(r"`([^`]+)`|Field '(\w+)'")
_COLUMN = re.compile(r"(?:Covariate )?'(\w+)'(?= is -?\d[\d.]*, (?:far )?outside)")
_FOR_PROGRAMS = re.compile(r" \(programs: [^)]*\)")


def in_page_words(text: str) -> str:
    """Replaces the API's field names by the form's labels, and drops what is meant for programs.

    static/service.js does the same for scripts.
    """
    text = _FOR_PROGRAMS.sub("", text)
    text = _COLUMN.sub(lambda found: f"“{describe(found[1]).label}”", text)
    return _NAMED.sub(lambda found: f"“{FIELD_LABELS.get(name := found[1] or found[2], name)}”", text)
