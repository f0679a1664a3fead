import json

import pytest
from sqlalchemy import create_engine, exc, text

from app.lesions import Lesion
from app.settings import Settings
from app.store.database import database_url
from tests.support import cases, files, models
from tests.support.service import eventually


def on_disk(service):
    return b"".join(path.read_bytes() for path in service.data_dir.glob("aq.sqlite3*"))


def test_logs_are_json_and_hold_nothing_private(service):
    secret = "Zebedee"
    key = service.http.post("/v1/keys", json={"name": "ward", "role": "admin"}).json()["key"]
    made = service.predict(files.mask(), name=f"{secret}.nii", patient_ref=secret, http=service.client(key))
    service.predict(b"junk", name=f"{secret}.nii")
    service.http.get(f"/v1/predictions/{secret}", params={"patient_ref": secret})
    service.http.get(f"/{secret}")
    service.client(secret).get("/v1/models")
    masks, table = cases.masks() | {f"{secret}.nii": b"junk"}, cases.cohort()[1] + f"{secret},50,60\n"
    service.finish(service.post_cohort((masks, table)))
    logs, audit = service.logs(), service.http.get("/v1/audit").text
    assert [word for word in (secret, key, service.key) if word in logs + audit] == []
    lines = [json.loads(line) for line in logs.split("\n")[:-1]]
    assert [line["status"] for line in lines if line["request_id"] == made.headers["x-request-id"]] == [201]


def test_the_audit_record_tells_who_read_what_and_cannot_be_changed(service):
    clinician = service.client_as("clinician")
    prediction_id = service.predict(files.mask()).json()["id"]
    for path in (f"/{prediction_id}", f"/{prediction_id}/fhir", "?limit=1"):
        clinician.get(f"/v1/predictions{path}")
    clinician.delete(f"/v1/predictions/{prediction_id}")
    records = service.http.get("/v1/audit", params={"resource": prediction_id}).json()["items"]
    assert [(record["actor_name"], record["action"]) for record in records[::-1]] == [
        ("First admin key", "prediction.create"),
        *(("a clinician", f"prediction.{action}") for action in ("read", "fhir", "list", "delete")),
    ]
    engine = create_engine(
        database_url(Settings(data_dir=service.data_dir, database_url=service.settings["database_url"]))
    )
    for statement in ("DELETE FROM audit", "UPDATE audit SET actor = 'x'"):
        with pytest.raises(exc.DBAPIError, match="append-only"), engine.begin() as connection:
            connection.execute(text(statement))
    engine.dispose()


def test_deleting_and_expiring_erase_the_lesion_from_the_disk(installation):
    service = installation().start(workers=0)
    service.import_model(models.exported("unmarked"))
    lesion = Lesion.from_volume(files.volume() > 0).to_bytes()[-60:]
    made = service.predict(files.mask(), patient_ref="Zebedee")
    assert lesion in on_disk(service) and service.key.encode() not in on_disk(service)
    service.http.delete(made.headers["location"])
    assert eventually(lambda: lesion not in on_disk(service) and b"Zebedee" not in on_disk(service))

    old = service.predict(files.mask())
    service.kill()
    service.settings["retention_days"] = 1e-7
    service.start(workers=0)
    assert eventually(lambda: service.http.get(old.headers["location"]).status_code == 404)
    assert "prediction.expire" in service.http.get("/v1/audit").text
    assert eventually(lambda: lesion not in on_disk(service))


def test_metrics_count_requests_by_route(service):
    for _ in service.urls:
        service.predict(files.mask())
    metrics = service.http.get("/metrics").text
    assert 'aq_requests_total{method="POST",route="/v1/predictions",status="201"}' in metrics
    assert "aq_model_active 1.0" in metrics
