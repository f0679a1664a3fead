"""What the OpenAPI document needs beyond the routes' signatures: its introduction, and each route's errors."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

from fastapi.routing import APIRoute

from app.api import error_codes
from app.api.error_codes import ALL, Codes
from app.http.problems import MEDIA_TYPE
from app.reports.wording import INTENDED_USE
from app.schemas.common import Problem
from app.schemas.warnings import KINDS

_START = f"""Predicts the Aphasia Quotient (AQ) from a lesion map. {INTENDED_USE}

## Get a key

Send `Authorization: Bearer KEY` to every route but the health checks. The first start keeps an admin key in the file
`admin.key` of the data directory, unless `AQ_ADMIN_KEY` sets one. Make a key for each program with
`aq keys create NAME --role clinician`, or `POST /v1/keys`. On this page, paste it under **Authorize**.

## Make a first prediction

If `GET /v1/models/active` answers 409, train a model on the public cohort and follow the job at its `Location`. Then
send a mask in MNI space.

```sh
curl -H "Authorization: Bearer $KEY" -F cohort=arc "$AQ_URL/v1/trainings"
curl -H "Authorization: Bearer $KEY" -F lesion=@mask.nii.gz "$AQ_URL/v1/predictions"
```

Show `aq` only with its `interval`. If `in_doubt` or `model.synthetic` is true, say so before the number.
"""
_PARAMETERS = {
    "name": "Which map.",
    "limit": "The most items on a page.",
    "model_id": "A model's `id`.",
    **{
        f"{kind}_id": f"The {kind}'s `id`."
        for kind in ("prediction", "patient", "normalisation", "scan", "training", "evaluation", "key")
    },
}


def introduction() -> str:
    warnings = (f"| `{code}` | {kind.level} | {kind.scope} | {kind.meaning} |" for code, kind in KINDS.items())
    errors = (
        f"| `{code}` | {'in a job' if code in error_codes.ONLY_IN_JOBS else status} | {meaning} |"
        for code, (status, meaning) in sorted(ALL.items(), key=lambda item: item[1][0])
    )
    return "\n".join(
        [
            _START,
            "## Warnings\n\n<details><summary>Every code</summary>\n",
            "| code | level | scope | meaning |\n| --- | --- | --- | --- |",
            *warnings,
            "\n</details>\n\n## Errors\n",
            "Errors are RFC 9457 problems. A failed job and a refused item of a batch hold one in `error`.\n",
            "<details><summary>Every code</summary>\n\n| code | status | meaning |\n| --- | --- | --- |",
            *errors,
            "\n</details>",
        ]
    )


def complete(document: dict[str, Any], routes: Iterable[Any]) -> dict[str, Any]:
    own = {route.name: getattr(route.endpoint, "refuses", {}) for route in routes if isinstance(route, APIRoute)}
    for operations in document["paths"].values():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", []):
                parameter.setdefault("description", _PARAMETERS.get(parameter["name"]))
            successes = {status: answer for status, answer in operation["responses"].items() if status < "300"}
            operation["responses"] = successes | _answers(own[operation["operationId"]] | _implied(method, operation))
    for unused in ("HTTPValidationError", "ValidationError"):
        document["components"]["schemas"].pop(unused, None)
    return document


def _implied(method: str, operation: dict[str, Any]) -> Codes:
    names: list[str] = []
    if "security" in operation:
        names += [*error_codes.OF_ACCESS, *error_codes.OF_STORAGE, *([] if method == "get" else ["csrf_failed"])]
    for parameter in operation.get("parameters", []):
        is_id = parameter["in"] == "path" and parameter["name"].endswith("_id")
        names += [parameter["name"].replace("_id", "_not_found"), "route_not_found"] if is_id else ["invalid_field"]
        names += ["idempotency_key_reused"] if parameter["name"] == "Idempotency-Key" else []
    if content := operation.get("requestBody", {}).get("content"):
        names += ["invalid_field", *error_codes.OF_A_BODY]
        names += error_codes.OF_A_FORM if "multipart/form-data" in content else []
    return {name: ALL[name] for name in names}


def _answers(codes: Codes) -> dict[str, Any]:
    answers = {}
    for status in sorted({status for status, _ in codes.values()}):
        meanings = {code: f"{text}." for code, (own, text) in codes.items() if own == status}
        code, detail = next(iter(meanings.items()))
        example = Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail).model_dump()
        answers[str(status)] = {
            "description": "\n".join(f"- `{code}`: {text}" for code, text in meanings.items()),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}, "example": example}},
        }
    return answers
