"""A prediction as a FHIR R4 Observation. No LOINC or SNOMED code for a predicted AQ is known, so codes are local."""

import re
from collections.abc import Sequence
from typing import Any

from app.clinical.severity import NON_APHASIC
from app.reports import wording
from app.schemas.inputs import ModelInput
from app.schemas.predictions import Prediction

MEDIA_TYPE = "application/fhir+json"
CODE_SYSTEM = "urn:aphasia-quotient:codes"
_HL7 = "http://terminology.hl7.org/CodeSystem"
_PATIENT = re.compile(r"(https?://[^\s|]+/)?Patient/[A-Za-z0-9.-]{1,64}(/_history/[A-Za-z0-9.-]{1,64})?")
_SYSTEM_AND_VALUE = re.compile(r"(?P<system>[A-Za-z][A-Za-z0-9+.-]*:[^\s|]+)\|(?P<value>.+)")


def _concept(code: str, display: str) -> dict[str, Any]:
    return {"coding": [{"system": CODE_SYSTEM, "code": code, "display": display}], "text": display}


def _quantity(value: float, unit: str = "points", code: str = "{score}") -> dict[str, Any]:
    return {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": code}


def _millilitres(volume_ml: float) -> dict[str, Any]:
    return _quantity(volume_ml, "mL", "mL")


def _category(category: str) -> dict[str, Any]:
    return _concept(category, _title(category))


def _title(category: str) -> str:
    return category.replace("_", " ").capitalize()


def _severity(prediction: Prediction) -> dict[str, Any]:
    """The estimate's band as a FHIR concept. `mild` runs to 100, so a text says where it means no aphasia."""
    return _category(prediction.severity) | (
        {"text": "In the range of no aphasia"} if prediction.aq >= NON_APHASIC else {}
    )


def _subject(patient_ref: str, default_system: str | None) -> dict[str, Any]:
    if _PATIENT.fullmatch(patient_ref):
        return {"type": "Patient", "reference": patient_ref}
    if token := _SYSTEM_AND_VALUE.fullmatch(patient_ref):
        return {"type": "Patient", "identifier": token.groupdict()}
    system = {"system": default_system} if default_system else {}
    return {"type": "Patient", "identifier": system | {"value": patient_ref}}


def _optional_components(prediction: Prediction, inputs: Sequence[ModelInput]) -> list[tuple[str, str, str, Any]]:
    """The optional covariates that went in, and the answer without them."""
    components: list[tuple[str, str, str, Any]] = []
    for each in (each for each in inputs if each.name in prediction.optional_used):
        value = {"value": prediction.covariates[each.name]} | ({"unit": each.unit} if each.unit else {})
        components.append((f"input-{'_'.join(each.name.split())}", each.label, "valueQuantity", value))
    if alone := prediction.lesion_only:
        parts = {
            "aq": ("Estimate", alone.aq),
            "interval-lower": ("Lower bound", alone.interval.lower),
            "interval-upper": ("Upper bound", alone.interval.upper),
        }
        components += [
            (f"lesion-only-{code}", f"{name} without the scores", "valueQuantity", _quantity(score))
            for code, (name, score) in parts.items()
        ]
    return components


def observation(
    prediction: Prediction, patient_system: str | None = None, inputs: Sequence[ModelInput] = ()
) -> dict[str, Any]:
    interval, model = prediction.interval, prediction.model
    components = [
        ("interval-lower", "Lower bound of the prediction interval", "valueQuantity", _quantity(interval.lower)),
        ("interval-upper", "Upper bound of the prediction interval", "valueQuantity", _quantity(interval.upper)),
        ("interval-level", "Level of the prediction interval", "valueQuantity", _quantity(interval.level, "1", "1")),
        ("severity", "Severity category of the estimate", "valueCodeableConcept", _severity(prediction)),
        *(
            ("interval-category", "Severity category that the interval covers", "valueCodeableConcept", _category(name))
            for name in prediction.categories
        ),
        *(
            (
                f"probability-{name}",
                f"Probability: {_title(name)}",
                "valueQuantity",
                _quantity(p, "1", "1"),
            )
            for name, p in prediction.category_probabilities.items()
        ),
        (
            "includes-non-aphasic",
            "The interval reaches the cut-off for no aphasia",
            "valueBoolean",
            prediction.includes_non_aphasic,
        ),
        ("lesion-volume", "Lesion volume in MNI space", "valueQuantity", _millilitres(prediction.lesion.volume_ml)),
    ]
    if (on_scan := prediction.lesion.scan_volume_ml) is not None:
        components.append(("lesion-scan-volume", "Lesion volume on the scan", "valueQuantity", _millilitres(on_scan)))
    if prediction.replaced_by:
        components.append(("replaced-by", "The prediction that replaces it", "valueString", prediction.replaced_by))
    if likeliest := prediction.most_likely_category:
        components.append(
            ("most-likely-category", "Most likely category", "valueCodeableConcept", _category(likeliest))
        )
    if (chance := prediction.probability_no_aphasia) is not None:
        components.append(
            ("probability-no-aphasia", "Probability: no aphasia", "valueQuantity", _quantity(chance, "1", "1"))
        )
    components.append(("in-doubt", "The result is in doubt", "valueBoolean", prediction.in_doubt))
    components.append(("applicable", "The model has seen such lesions", "valueBoolean", prediction.applicable))
    if prediction.outline:
        origin = _concept(prediction.outline, wording.OUTLINES[prediction.outline])
        components.append(("outline", "Who made the outline", "valueCodeableConcept", origin))
    if (days := prediction.days_since_stroke) is not None:
        components.append(
            ("days-since-stroke", "Time from the stroke to the scan", "valueQuantity", _quantity(days, "d", "d"))
        )
    components += [
        ("doubt", "Reason for doubt", "valueCodeableConcept", _concept(warning.code, warning.meaning))
        for warning in prediction.warnings
        if warning.level == "doubt"
    ]
    if prediction.stage:
        stage = _concept(prediction.stage, prediction.stage.capitalize())
        components.append(("stage", "Stage after stroke that the score applies to", "valueCodeableConcept", stage))
    components += _optional_components(prediction, inputs)
    notes = [
        *filter(None, [wording.replaced(prediction), wording.why_not_applicable(prediction)]),
        *(warning.detail for warning in prediction.warnings),
        wording.INTENDED_USE,
    ]
    resource = {
        "resourceType": "Observation",
        "id": prediction.id,
        "identifier": [{"system": "urn:aphasia-quotient:predictions", "value": prediction.id}],
        "status": "entered-in-error" if prediction.replaced_by else "preliminary",
        "category": [{"coding": [{"system": f"{_HL7}/observation-category", "code": "imaging", "display": "Imaging"}]}],
        "code": _concept("predicted-aq", "Aphasia Quotient, predicted from a lesion map"),
        "issued": prediction.created_at.isoformat(),
        "effectiveDateTime": (prediction.day if prediction.assessed_on_given else prediction.created_at).isoformat(),
        "valueQuantity": _quantity(prediction.aq),
        "device": {
            "type": "Device",
            "identifier": {"system": "urn:aphasia-quotient:models", "value": model.id},
            "display": model.name + (" (synthetic model)" if model.synthetic else ""),
        },
        "note": [{"text": note} for note in notes],
        "component": [{"code": _concept(code, display), kind: value} for code, display, kind, value in components],
    }
    if prediction.normalisation_id:
        resource["method"] = _concept("normalised-by-service", "The mask was brought to MNI space by this service")
    if prediction.patient_ref and not prediction.patient_ref_is_path:
        resource["subject"] = _subject(prediction.patient_ref, patient_system)
    if model.synthetic:
        test_data = {"system": f"{_HL7}/v3-ActReason", "code": "HTEST", "display": "test health data"}
        resource["meta"] = {"security": [test_data]}
    return resource
