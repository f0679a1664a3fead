"""soop's score is a stand-in made from the NIHSS, arc-matched pairs each AQ with another patient's real mask, and
arc-painted has real AQ with reconstructed masks.
"""

from functools import partial

import nibabel
import numpy as np
import pytest

from app.lesions import read_lesion
from app.system.limits import Limits
from tests.support import files, github
from tests.support.growth import grown
from tests.support.service import Service, codes, numbers

FORMAT_WARNINGS = {"resampled", "thresholded", "labels_merged", "outside_brain", "maybe_not_in_mni_space"}
# Patients, and the most for MSPE and for the interval score.
BOUNDS = {"arc-matched": (226, 480, 90), "soop": (460, 265, 78), "arc-painted": (226, 430, 87)}


@pytest.fixture(scope="module")
def site(shared, tmp_path_factory):
    atlas, folder = shared / "atlas/ArterialAtlas136.nii.gz", tmp_path_factory.mktemp("real")
    with (
        github.with_painted_masks().running() as addresses,
        Service(folder, atlas=atlas, **addresses).start() as service,
    ):
        service.models = {
            "arc-matched": service.train(files.shared_cohort("arc-matched")),
            "soop": service.train(files.shared_cohort("soop"), compare="ensemble"),
        }
        public = service.finish(service.http.post("/v1/trainings", data={"cohort": "arc"}))
        service.models["arc-painted"] = service.http.get(f"/v1/models/{public['model_id']}").json()
        yield service


def test_the_public_cohort_comes_described_credited_and_compared(site):
    model = site.models["arc-painted"]
    assert (model["name"], model["stage"], model["synthetic"]) == ("Aphasia Recovery Cohort", "chronic", False)
    assert "Gibson" in model["description"]
    assert set(model["validation"]["comparators"]) == {"volume", "forest", "ensemble"}
    assert len(site.stored("public/arc/lesions")) == 228


def test_the_public_cohorts_bedside_scores_halve_the_interval(site):
    fluency, *_, every = subsets = site.models["arc-painted"]["validation"]["with_optional"]
    assert (fluency["inputs"], every["n_patients"], len(subsets)) == (["word_fluency"], 159, 7)
    assert fluency["mspe"] <= 150 and fluency["interval_length"] <= 44
    assert every["mspe"] <= 68 and every["interval_length"] <= 34
    assert all(0.92 <= each["coverage"] <= 0.98 and each["mspe"] < each["without_lesion"]["mspe"] for each in subsets)


@pytest.mark.parametrize("name", BOUNDS)
def test_converges_and_covers(site, name):
    model, (n, mspe, score) = site.models[name], BOUNDS[name]
    validation = model["validation"]
    assert (model["n_patients"], model["converged"]) == (n, True)
    assert 0.92 <= validation["coverage"] <= 0.98 and min(validation["coverage_by_volume"]) >= 0.87
    assert validation["mspe"] <= mspe and validation["interval_score"] <= score
    assert not {f"cohort_{code}" for code in FORMAT_WARNINGS} & set(codes(model))


def test_the_ensemble_wins_where_there_is_signal_and_the_model_admits_where_there_is_none(site):
    assert site.models["soop"]["validation"]["comparators"]["ensemble"]["mspe"] <= 246
    assert "no_better_than_volume" in codes(site.models["arc-matched"])


def test_on_real_aq_the_ensemble_beats_volume_and_the_verdict_says_so(site):
    model = site.models["arc-painted"]
    ensemble, volume = (model["validation"]["comparators"][name] for name in ("ensemble", "volume"))
    assert ensemble["mspe"] <= 0.955 * volume["mspe"] and model["validation"]["mspe"] <= 1.015 * volume["mspe"]
    best = min(("forest", "ensemble"), key=lambda name: model["validation"]["comparators"][name]["mspe"])
    assert f"aq train --method {best}" in site.http.get(f"/v1/models/{model['id']}/report").text


def test_growing_a_real_lesion_hardly_raises_its_estimate(site):
    for path in files.shared_masks("arc-matched")[::45]:
        lesion = read_lesion(partial(path.open, "rb"), Limits()).lesion
        estimates = [site.predict(files.small_file(each)).json()["aq"] for each in (lesion, *grown(lesion).values())]
        assert max(estimates) <= estimates[0] + 3


def test_shuffled_scores_show_no_skill_and_still_cover(site):
    masks, table = files.shared_cohort("arc-matched")
    ids, scores, _ = zip(*(line.split(",") for line in table.decode().split()[1:]), strict=True)
    shuffled = np.random.default_rng(0).permutation(np.array(scores, float))
    model = site.train((masks, files.csv_of([("id", "aq"), *zip(ids, shuffled, strict=True)])))
    assert "no_skill" in codes(model)
    assert model["validation"]["correlation"] < 0.15 and 0.92 <= model["validation"]["coverage"] <= 0.99


def test_a_batch_gives_the_numbers_of_single_requests(site):
    fields = {"model_id": site.models["soop"]["id"]}
    items = site.http.post(
        "/v1/predictions/batch", files={"lesions": files.shared_cohort("soop")[0]}, data=fields
    ).json()["items"]
    singles = {
        path.name: numbers(site.predict(path.read_bytes(), **fields).json()) for path in files.shared_masks("soop")
    }
    assert {item["file"]: numbers(item["prediction"]) for item in items} == singles


def test_real_masks_at_2_mm_and_mirrored(site):
    for path in files.shared_masks("arc-matched")[::9]:
        image, clean = nibabel.load(path), site.predict(path.read_bytes()).json()
        data = np.asarray(image.dataobj, np.uint8)
        coarse = site.predict(files.nifti(data[::2, ::2, ::2], image.affine @ np.diag([2, 2, 2, 1]))).json()
        if clean["lesion"]["volume_ml"] > 20:
            assert coarse["lesion"]["volume_ml"] == pytest.approx(clean["lesion"]["volume_ml"], rel=0.1)
            assert coarse["aq"] == pytest.approx(clean["aq"], abs=3)
        mirrored = site.predict(files.nifti(data, np.diag([-1, 1, 1, 1]) @ image.affine)).json()
        assert ("unusual_side" in codes(mirrored)) != ("unusual_side" in codes(clean))


def test_an_atlas_names_the_regions(site):
    page = site.http.get(f"/results/{site.predict(files.mask()).json()['id']}").text
    assert "middle cerebral artery left" in page and "artery right" not in page
    assert "SENSAAS language areas" in page and "Left " in page
    assert "middle cerebral artery" in site.http.get(f"/v1/models/{site.models['soop']['id']}/report").text
