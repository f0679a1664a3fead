import json
import os
import re
import subprocess
import sys
from itertools import product
from pathlib import Path
from urllib.parse import quote

import app
from app.errors import AqError
from tests.support import cases, files

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
UNKNOWN_IDS = ["0" * 32, "\0", "-1", "..%2F", "' OR 1=1", "王\U0001f600\ufeff", "x" * 3000]


def existing_ids(service):
    training = service.finish(service.post_cohort(cases.cohort(), method="volume"))
    evaluations = f"/v1/models/{training['model_id']}/evaluations"
    service.predict(files.mask(), patient_ref="a")  # not the prediction below, whose reference will be changed
    return {
        "model_id": training["model_id"],
        "training_id": training["id"],
        "evaluation_id": service.finish(service.post_cohort(cases.cohort(), evaluations))["id"],
        "prediction_id": service.predict(files.mask()).json()["id"],
        "patient_id": service.patient("a")["id"],
    }


def test_no_server_error_and_no_answer_off_its_schema(installation, database_url, tmp_path):
    service = installation(database_url=database_url).start(workers=1)
    # With IDs that exist, generated input gets past the 404, and real answers meet their schemas too.
    parameters = ", ".join(f'"path.{name}" = "{value}"' for name, value in existing_ids(service).items())
    config = f'[[operations]]\nexclude-method = "DELETE"\nparameters = {{ {parameters} }}\n'
    (tmp_path / "schemathesis.toml").write_text(config)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", "--checks", CHECKS]
    command += ["--header", f"Authorization: Bearer {service.key}", "--seed", "1", "--max-examples", "12"]
    command += ["--suppress-health-check", "all", "--exclude-operation-id", "revoke_key"]
    command += ["--phases", "examples,coverage,fuzzing", "--generation-unique-inputs", "--generation-database", "none"]
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-6000:]
    assert service.http.get("/v1/models").status_code == 200
    lines = [json.loads(line) for line in service.logs().splitlines()]
    assert [line for line in lines if line["level"] == "error"] == []
    answered = {line["route"] for line in lines if line.get("status") == 200}
    assert {"/v1/predictions/{prediction_id}/report", "/v1/patients/{patient_id}/export"} <= answered


def test_an_unknown_id_of_any_shape_gets_a_problem_on_every_route(ward):
    """The tests' client checks that OpenAPI lists each problem."""
    routes = [(method, path) for path, methods in ward.openapi()["paths"].items() for method in methods if "{" in path]
    for (method, path), unknown in product(routes, UNKNOWN_IDS):
        answer = ward.http.request(method, re.sub("{[a-z_]+}", quote(unknown), path))
        assert answer.status_code in (404, 422), (method, path, unknown)
        assert answer.headers["content-type"] == "application/problem+json"


def test_the_pages_load_everything_from_the_service(common_ward):
    nobody = common_ward.client(None)
    for page in ("/docs", "/redoc"):
        links = re.findall(r'(?:src|href)="([^"]+)', nobody.get(page).text)
        assert links and all(link.startswith("/") and nobody.get(link).status_code == 200 for link in links)


def test_every_field_and_parameter_is_described(common_ward):
    def undescribed(node, place):
        if isinstance(node, dict):
            named = node.get("properties", {}) | {each["name"]: each for each in node.get("parameters", [])}
            yield from (f"{place}/{name}" for name, field in named.items() if not field.get("description"))
            for name, child in node.items():
                yield from undescribed(child, f"{place}/{name}")

    assert list(undescribed(common_ward.http.get("/openapi.json").json(), "")) == []


def test_a_route_lists_its_own_errors_alone(common_ward):
    """That it lists them all is checked by the tests' client, on every error that any test meets."""
    paths = common_ward.http.get("/openapi.json").json()["paths"]
    assert list(paths["/health/live"]["get"]["responses"]) == ["200"]
    assert list(paths["/v1/models/{model_id}"]["get"]["responses"]) == ["200", "401", "403", "404", "429", "503"]
    assert "empty_mask" in str(paths["/v1/predictions"]["post"]) and "empty_mask" not in str(paths["/v1/keys"])


def test_the_introduction_lists_every_code_that_the_source_raises(common_ward):
    introduction = common_ward.http.get("/openapi.json").json()["info"]["description"]
    source = "".join(path.read_text() for path in Path(app.__file__).parent.rglob("*.py") if path.parent.name != "cli")
    kinds = "|".join(["Notice", "AqError", *(kind.__name__ for kind in AqError.__subclasses__())])
    raised = set(re.findall(rf'(?:{kinds})\(\s*(?:code=)?"(\w+)"', source))
    never_in_a_response = {"invalid_setting", "invalid_backup", "not_empty", "unreachable"}
    only_on_pages = {"invalid_link", "batch_not_found"}
    assert len(raised) > 70 and "aq keys create" in introduction
    assert {code for code in raised if f"| `{code}` |" not in introduction} == never_in_a_response | only_on_pages
