"""A prediction as a FHIR R4 Observation. No LOINC or SNOMED code for a predicted AQ is known, so codes are local."""

from typing import Any

from app.reports import wording
from app.schemas.predictions import Prediction

MEDIA_TYPE = "application/fhir+json"
CODE_SYSTEM = "urn:aphasia-quotient:codes"


def _concept(code: str, display: str) -> dict[str, Any]:
    return {"coding": [{"system": CODE_SYSTEM, "code": code, "display": display}], "text": display}


def _quantity(value: float, unit: str = "points", code: str = "{score}") -> dict[str, Any]:
    return {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": code}


def _category(category: str) -> dict[str, Any]:
    return _concept(category, wording.CATEGORY_LABELS[category])


def observation(prediction: Prediction) -> dict[str, Any]:
    interval, model = prediction.interval, prediction.model
    components = [
        ("interval-lower", "Lower bound of the prediction interval", "valueQuantity", _quantity(interval.lower)),
        ("interval-upper", "Upper bound of the prediction interval", "valueQuantity", _quantity(interval.upper)),
        ("interval-level", "Level of the prediction interval", "valueQuantity", _quantity(interval.level, "1", "1")),
        ("severity", "Severity category of the estimate", "valueCodeableConcept", _category(prediction.severity)),
        *(
            ("interval-category", "Severity category that the interval covers", "valueCodeableConcept", _category(name))
            for name in prediction.categories
        ),
        *(
            (
                f"probability-{name}",
                f"Probability: {wording.CATEGORY_LABELS[name]}",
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
        ("lesion-volume", "Lesion volume", "valueQuantity", _quantity(prediction.lesion.volume_ml, "mL", "mL")),
    ]
    if likeliest := prediction.most_likely_category:
        components.append(
            ("most-likely-category", "Most likely category", "valueCodeableConcept", _category(likeliest))
        )
    if (chance := prediction.probability_no_aphasia) is not None:
        components.append(
            ("probability-no-aphasia", "Probability: no aphasia", "valueQuantity", _quantity(chance, "1", "1"))
        )
    notes = [*(warning.detail for warning in prediction.warnings), wording.INTENDED_USE]
    resource = {
        "resourceType": "Observation",
        "id": prediction.id,
        "status": "preliminary",
        "code": _concept("predicted-aq", "Aphasia Quotient, predicted from a lesion map"),
        "issued": prediction.created_at.isoformat(),
        "effectiveDateTime": prediction.created_at.isoformat(),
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
    if prediction.patient_ref:
        resource["subject"] = {"type": "Patient", "identifier": {"value": prediction.patient_ref}}
    return resource
