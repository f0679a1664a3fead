"""The cases in ../shared/data, each against the result that its case.json asks for."""

import json
import re

import nibabel
import numpy as np
from isal import igzip

from tests.support.phantoms import dice
from tests.support.service import codes

ROUTES = {
    "predict": ("/v1/predictions", ["lesion"]),
    "check": ("/v1/trainings/check", ["lesions", "scores"]),
    "batch": ("/v1/predictions/batch", ["lesions", "covariates"]),
}
ABOUT_THE_FILE = {"outside_brain", "maybe_not_in_mni_space", "incomplete_outline", "maybe_not_a_lesion"}


def voxels(content):
    return np.asarray(nibabel.Nifti1Image.from_bytes(igzip.decompress(content)).dataobj) > 0


def is_right(service, folder, ellipsoid):
    case = json.loads((folder / "case.json").read_text())
    path, fields = ROUTES[case["kind"]]
    parts = {field: (name, (folder / name).read_bytes()) for field, name in zip(fields, case["files"], strict=True)}
    answer = service.http.post(path, files=parts, data=case["fields"])
    found, refused = answer.json(), answer.status_code == 422
    faults = found.get("faults") or ([found] if refused else [])
    included = [mask for mask in found.get("masks", []) if mask["included"]]
    is_own = all(abs(mask["score"] - (98.3 - 2.1 * (100 * mask["volume_ml"] - 10))) < 0.01 for mask in included)

    def is_read():
        if case["kind"] != "predict" or refused:
            return False
        read = voxels(service.http.get(f"{answer.headers['location']}/lesion").content)
        return 2 * (read & ellipsoid).sum() > 0.95 * (read.sum() + ellipsoid.sum()) and not ABOUT_THE_FILE & set(
            codes(found)
        )

    return {
        "read": is_read,
        "doubt": lambda: found["code"] == "not_in_mni_space" if refused else bool(ABOUT_THE_FILE & set(codes(found))),
        "named": lambda: is_read() or any(re.search(case["pattern"], fault["detail"]) for fault in faults),
        "all": lambda: not faults and is_own and len(included) == 32,
        "all31": lambda: not faults and is_own and len(included) == 31,
        "safe": lambda: bool(faults) or is_own,
        "flag": lambda: any(notice["code"] != "too_few_patients" for notice in [*faults, *found["warnings"]]),
        "batch": lambda: {item["prediction"]["patient_ref"] for item in found["items"]} == {"ref-of-17"},
    }[case["expect"]]()


def test_every_case_has_its_right_result(one_service, shared):
    ellipsoid, folders = (
        voxels((shared / "cases/reference/lesion.nii.gz").read_bytes()),
        [*(shared / "cases").iterdir(), *(shared / "more-cases").iterdir()],
    )
    assert len(folders) >= 73
    assert [folder.name for folder in folders if not is_right(one_service, folder, ellipsoid)] == []


def test_every_scan_case_has_its_right_result(one_service, shared):
    cases = {folder: json.loads((folder / "case.json").read_text()) for folder in (shared / "scan-cases").iterdir()}
    started = {
        folder: one_service.post_scan(*((folder / case[part]).read_bytes() for part in ("scan", "lesion")))
        for folder, case in cases.items()
    }
    jobs = {folder.name: one_service.finish(each) for folder, each in started.items()}
    reference = one_service.normalised(jobs["reference"])

    def is_right_result(job, expect):
        found = None if job["error"] else one_service.normalised(job)
        is_same = found is not None and dice(found, reference) >= 0.8 and abs(found.sum() / reference.sum() - 1) <= 0.15
        is_warned = found is None or bool(set(codes(job)) - set(codes(jobs["reference"])))
        return {"same": is_same, "warned": is_warned, "either": is_same or is_warned}[expect]

    assert len(cases) >= 10 and jobs["reference"]["warnings"] == []
    assert [
        folder.name for folder, case in cases.items() if not is_right_result(jobs[folder.name], case["expect"])
    ] == []


def test_every_score_table_has_its_right_result(one_ward, shared):
    folder, masks = shared / "score-cases", shared / "arc-painted/lesions"

    def mask(patient):
        return (masks / f"{patient}_lesion.nii.gz").read_bytes()

    def batch_is_right(table, case):
        parts = [("lesions", (each["name"], mask(each["mask"]))) for each in case["masks"]]
        answer = one_ward.http.post("/v1/predictions/batch", files=[*parts, ("covariates", ("table", table))]).json()
        items = {item["file"]: item for item in answer["items"]}

        def is_read(wanted):
            found = items[wanted["name"]]["prediction"] or {}
            read = {name: found.get(name) for name in ("covariates", "days_since_stroke")}
            return read == {"days_since_stroke": None} | {name: wanted[name] for name in read if name in wanted}

        if case["expect"] == "read":
            return all(map(is_read, case["masks"])) and not answer["warnings"]
        return all(is_read(each) or items[each["name"]]["error"] or answer["warnings"] for each in case["masks"])

    def check_is_right(table, case):
        header, *rows = (line.split(",") for line in table.decode().splitlines())
        parts = [("lesions", (f"{patient}.nii.gz", mask(patient))) for patient in {row[0] for row in rows}]
        fields = {"optional_covariates": ",".join(header[-3:])}
        answer = one_ward.http.post("/v1/trainings/check", files=[*parts, ("scores", ("t", table))], data=fields).json()
        flags = [each for each in answer["faults"] + answer["warnings"] if not each["code"].startswith("cohort_")]
        return bool(flags) == (case["expect"] == "flag")

    cases = json.loads((folder / "cases.json").read_text())
    results = {
        name: (batch_is_right if "masks" in case else check_is_right)((folder / name).read_bytes(), case)
        for name, case in cases.items()
    }
    assert len(results) >= 17 and [name for name, is_right_result in results.items() if not is_right_result] == []
