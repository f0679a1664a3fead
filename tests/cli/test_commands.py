import inspect
import json
import re
import stat
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from app import __version__
from app.client import Client, JobFailed
from app.errors import InvalidInput, NotFound, Unauthorized
from app.schemas.jobs import CohortFields, TrainingFields
from app.schemas.normalisations import NormalisationFields
from app.schemas.predictions import BatchFields, PredictionFields
from app.schemas.scans import ScanFields
from tests.support import files


@pytest.fixture
def on_disk(tmp_path):
    for name, content in files.masks().items():
        (folder := tmp_path / "masks" / name[:3]).mkdir(parents=True)
        (folder / "lesion.nii.gz").write_bytes(content)
    (tmp_path / "masks" / "scores.csv").write_text(files.cohort()[1])
    return tmp_path / "masks", tmp_path / "masks" / "scores.csv"


def test_a_first_start_makes_a_key_and_the_commands_find_it(installation, on_disk, tmp_path):
    site, (masks, scores) = installation(admin_key=None).start(), on_disk
    key_file = site.data_dir / "admin.key"
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    assert str(key_file) in site.logs() and key_file.read_text().strip() not in site.logs()

    checked = site.aq("train", masks, scores, "--check", "--id-pattern", "{id}/lesion").stdout
    assert "Ready to train on 48 patients" in checked and "p01/lesion.nii.gz belongs to p01" in checked
    refused = site.aq("train", masks, scores, "--covariates", "height")
    assert refused.returncode == 1 and "'height'" in refused.stderr and "Traceback" not in refused.stderr
    options = ["--method", "volume", "--covariates", "age", "--name", "[red]first", "--json"]
    model_id = json.loads(site.aq("train", masks, scores, *options).stdout)["model_id"]

    one = json.loads(
        site.aq(
            "predict", masks / "p01/lesion.nii.gz", "--covariates", f'{{"age": {files.rows()[1][2]}}}', "--json"
        ).stdout
    )
    many = json.loads(site.aq("predict", masks, "--covariates", scores, "--json").stdout)["items"]
    assert (len(many), many[0]["file"], many[0]["prediction"]["aq"]) == (48, "p01/lesion.nii.gz", one["aq"])
    two = site.aq("predict", masks / "p01/lesion.nii.gz", scores, "--covariates", scores)
    assert two.returncode == 1 and f"Predicted AQ: {one['aq']}" in two.stdout and "unreadable_file" in two.stdout
    assert "overlaps_training" in site.aq("evaluate", model_id, masks, scores).stdout

    site.aq("models", "export", model_id, tmp_path / "model.zip")
    copy_id = json.loads(site.aq("models", "import", tmp_path / "model.zip", "--json").stdout)["id"]
    assert site.aq("models", "activate", copy_id).returncode == site.aq("models", "delete", model_id).returncode == 0
    [_, listed] = site.aq("models").stdout.splitlines()
    assert listed.startswith(f"{copy_id}  yes") and listed.endswith("[red]first")


def test_losing_the_last_admin_key_locks_nobody_out(installation):
    site = installation().start(workers=0)
    [first] = json.loads(site.aq("keys", "list", "--json", api_key=site.key).stdout)["items"]
    site.aq("keys", "revoke", first["id"], api_key=site.key)
    site.kill()
    assert site.start(workers=0).http.get("/v1/keys").status_code == 401
    new = json.loads(site.aq("keys", "create", "rescue", "--role", "admin", "--json").stdout)
    assert site.client(new["key"]).get("/v1/keys").status_code == 200


@pytest.mark.parametrize(
    "setting",
    [
        {"admin_key": "tooshort"},
        {"admin_key": "change-me-change-me-change-me"},
        {"retention_days": "soon"},
        {"atlas": "none.nii"},
        {"database_url": "mysql://secret"},
        {"cors_origins": "ehr.example"},
        {"oidc_audience": "aq"},
        {"database_url": "postgresql://aq:secret@db:port/aq"},
    ],
)
def test_a_bad_setting_stops_the_start_by_name(installation, setting):
    result = installation(**setting).aq("serve", "--port", "0")
    assert result.returncode == 1 and f"AQ_{min(setting).upper()}" in result.stderr
    assert "Traceback" not in result.stderr and "tooshort" not in result.stderr and "secret" not in result.stderr


def test_help_imports_nothing_heavy():
    probe = "import sys, app.cli.main; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", probe], text=True).split())
    assert not loaded & {"numpy", "pydantic", "httpx", "sqlalchemy"}


def test_the_client_trains_predicts_and_raises_our_errors(one_service, on_disk):
    masks, scores = on_disk
    with Client(one_service.url, one_service.key) as client:
        training = client.wait(client.train(masks, scores, method="volume", covariates=["age", "sex"], activate=False))
        model_id = training.model_id
        prediction = client.predict(
            masks / "p01/lesion.nii.gz", {"age": 50, "sex": "F"}, model_id=model_id, patient_ref="c1"
        )
        assert list(client.predictions(patient_ref="c1")) == [prediction] == [client.prediction(prediction.id)]
        assert training in client.trainings() and client.training(training.id) == training
        assert client.record_outcome(prediction.id, 60).outcome.aq == 60
        assert (client.monitoring(model_id).n_outcomes, client.ready().status, list(client.evaluations(model_id))) == (
            1,
            "ready",
            [],
        )
        assert (client.report(prediction.id)[:4], client.fhir(prediction.id)["id"]) == (b"%PDF", prediction.id)
        assert client.lesion(prediction.id)[:2] == client.brain_map(model_id, "overlap")[:2] == b"\x1f\x8b"
        assert "Verdict" in client.model_report(model_id) and client.out_of_fold(model_id).startswith("id,observed")
        client.withdraw_outcome(prediction.id)
        assert client.record_outcome(prediction.id, 61, date(2024, 1, 2)).earlier_outcomes[0].withdrawn
        assert (client.regions(prediction.id), client.explanation(prediction.id).aq) == ([], prediction.aq)
        assert client.picture(prediction.id)[1:4] == b"PNG" and client.active_model().active
        assert client.set_assessed_on(prediction.id, date(2024, 1, 1)).assessed_on == date(2024, 1, 1)
        assert client.set_patient_ref(prediction.id, None).patient_ref is None
        assert client.relabel_model(model_id, description="a", stage="acute").description == "a"
        assert client.relabel_model(model_id, description=None).model_dump(include={"description", "stage"}) == {
            "description": None,
            "stage": "acute",
        }
        client.delete_prediction(prediction.id)
        assert next(client.audit(resource=prediction.id)).action == "prediction.delete"
        with pytest.raises(NotFound):
            client.model("..")
        with pytest.raises(InvalidInput) as refused:
            client.predict(scores)
        assert (refused.value.status, refused.value.code) == (422, "unreadable_file")
        (masks / "p02/lesion.nii.gz").write_bytes(b"junk")
        with pytest.raises(JobFailed, match=r"p02/lesion\.nii\.gz"):
            client.wait(client.train(masks, scores))
    with Client(one_service.url, "wrong") as client, pytest.raises(Unauthorized):
        list(client.models())


def test_predict_takes_what_a_person_would_type_and_writes_files(one_service, tmp_path):
    model = one_service.train(files.cohort(), method="volume", covariates="age,sex", name="By hand", activate=False)
    (mask := tmp_path / "mask.nii.gz").write_bytes(files.mask())
    outputs = ["--pdf", tmp_path / "a.pdf", "--csv", tmp_path / "a.csv"]
    said = one_service.aq("predict", mask, "--model", "by hand", "--covariates", "age=61, sex=F", *outputs).stdout
    prediction = one_service.http.get(f"/v1/predictions/{re.search('Prediction ID: (.*)', said)[1]}").json()
    assert (prediction["model"]["id"], prediction["covariates"]) == (model["id"], {"age": 61, "sex": "F"})
    assert (tmp_path / "a.pdf").read_bytes()[:4] == b"%PDF" and prediction["id"] in (tmp_path / "a.csv").read_text()
    assert one_service.aq("models", "label", model["id"][:20], "--stage", "mixed").stdout == "By hand is labelled.\n"
    (tmp_path / "empty").mkdir()
    for arguments, answer in [
        (["models", "activate", "0"], "Give more of the ID"),
        (["predict", mask, "--covariates", "age:61"], "age=61,sex=F"),
        (["predict", tmp_path / "empty"], "holds no image"),
    ]:
        assert answer in one_service.aq(*arguments).stderr
    assert one_service.aq("--version").stdout == f"aq {__version__}\n"


def test_the_client_sends_numpys_values_as_they_are_meant(one_service, tmp_path):
    masks, table, mask = tmp_path / "masks.zip", tmp_path / "scores.csv", tmp_path / "mask.nii.gz"
    for path, content in ((masks, files.cohort()[0]), (table, files.cohort()[1].encode()), (mask, files.mask())):
        path.write_bytes(content)
    with Client(one_service.url, one_service.key) as client:
        fields = {"method": "volume", "activate": np.False_, "seed": np.int64(3), "covariates": np.array(["age"])}
        model = client.model(client.wait(client.train(masks, table, **fields)).model_id)
        assert (model.active, model.provenance.seed, model.covariates) == (False, 3, ["age"])
        assert client.predict(mask, {"age": np.int64(61)}, model_id=model.id).covariates == {"age": 61}
        with pytest.raises(TypeError, match="activate"):
            client.train(masks, table, activate=object())


@pytest.mark.parametrize(
    ("method", "form"),
    [
        (Client.train, TrainingFields),
        (Client.evaluate, CohortFields),
        (Client.predict, PredictionFields),
        (Client.predict_batch, BatchFields),
        (Client.normalise, NormalisationFields),
        (Client.propose, ScanFields),
    ],
)
def test_the_client_lists_every_field_of_a_form_as_a_keyword(method, form):
    assert form.model_fields.keys() <= inspect.signature(method).parameters.keys()
