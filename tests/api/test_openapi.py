import json
import re
import subprocess
import sys
from pathlib import Path

import app
from app.errors import AqError
from tests.support import files

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_server_error_and_no_answer_off_its_schema(installation, database_url, tmp_path):
    service = installation(database_url=database_url).start(workers=1)
    training = service.finish(service.post_cohort(files.cohort(), method="volume", compare="volume"))
    model_id = training["model_id"]
    known = {
        "model_id": model_id,
        "training_id": training["id"],
        "prediction_id": service.predict(files.mask()).json()["id"],
        "evaluation_id": service.finish(service.post_cohort(files.cohort(), f"/v1/models/{model_id}/evaluations"))[
            "id"
        ],
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", "--checks", CHECKS]
    command += ["--header", f"Authorization: Bearer {service.key}", "--seed", "1", "--max-examples", "12"]
    command += ["--suppress-health-check", "all", "--exclude-operation-id", "revoke_key"]
    # Once with IDs that exist, so that real answers meet their schemas too, and once with any.
    config = tmp_path / "schemathesis.toml"
    config.write_text(
        "[parameters]\n" + "".join(f'"path.{name}" = {json.dumps(value)}\n' for name, value in known.items())
    )
    with_ids = ["--phases", "examples,fuzzing", "--include-path-regex", "[{]", "--exclude-method", "DELETE"]
    for options in (with_ids, ["--phases", "examples,coverage,fuzzing"]):
        result = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-6000:]
        config.unlink(missing_ok=True)
    assert service.http.get("/v1/models").status_code == 200
    assert '"level": "error"' not in service.logs()


def test_the_pages_load_everything_from_the_service(one_service):
    nobody = one_service.client(None)
    for page in ("/docs", "/redoc"):
        links = re.findall(r'(?:src|href)="([^"]+)', nobody.get(page).text)
        assert links and all(link.startswith("/") and nobody.get(link).status_code == 200 for link in links)


def test_every_field_and_parameter_is_described(one_service):
    def undescribed(node, place):
        if isinstance(node, dict):
            named = node.get("properties", {}) | {each["name"]: each for each in node.get("parameters", [])}
            yield from (f"{place}/{name}" for name, field in named.items() if not field.get("description"))
            for name, child in node.items():
                yield from undescribed(child, f"{place}/{name}")

    assert list(undescribed(one_service.http.get("/openapi.json").json(), "")) == []


def test_a_route_lists_its_own_errors_alone(one_service):
    """That it lists them all is checked by the tests' client, on every error that any test meets."""
    paths = one_service.http.get("/openapi.json").json()["paths"]
    assert list(paths["/health/live"]["get"]["responses"]) == ["200"]
    assert list(paths["/v1/models/{model_id}"]["get"]["responses"]) == ["200", "401", "403", "404", "429", "503"]
    assert "empty_mask" in str(paths["/v1/predictions"]["post"]) and "empty_mask" not in str(paths["/v1/keys"])


def test_the_introduction_lists_every_code_that_the_source_raises(one_service):
    introduction = one_service.http.get("/openapi.json").json()["info"]["description"]
    source = "".join(path.read_text() for path in Path(app.__file__).parent.rglob("*.py") if path.parent.name != "cli")
    kinds = "|".join(["Notice", "AqError", *(kind.__name__ for kind in AqError.__subclasses__())])
    raised = set(re.findall(rf'(?:{kinds})\(\s*(?:code=)?"(\w+)"', source))
    never_in_a_response = {"invalid_setting", "invalid_backup", "not_empty", "unreachable"}
    only_on_pages = {"invalid_link", "batch_not_found"}
    assert len(raised) > 70 and "aq keys create" in introduction
    assert {code for code in raised if f"| `{code}` |" not in introduction} == never_in_a_response | only_on_pages
