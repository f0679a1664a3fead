"""The same lesion gives the same prediction however it was saved, and a doubtful file gives none."""

import nibabel
import numpy as np
import pytest
from isal import igzip
from scipy import ndimage

from app.cohorts.synthetic import synthetic_lesion
from tests.support import cases, files, mask_forms
from tests.support.mask_forms import IN_DOUBT, REFUSED, SAME, WARNED
from tests.support.service import codes, numbers, problem


@pytest.fixture(scope="module")
def clean(_common_ward):
    return _common_ward.predict(files.mask(), model_id=_common_ward.model["id"]).json()


@pytest.mark.parametrize("form", SAME)
def test_same_form_same_answer(common_ward, clean, form):
    answer = common_ward.predict(SAME[form](), name="Lesion.NII.GZ").json()
    assert (numbers(answer), answer["warnings"]) == (numbers(clean), clean["warnings"])


@pytest.mark.parametrize("name", ["lesion", "README", "lesion.png", "../../x.nii"])
def test_goes_by_content_not_by_name(common_ward, clean, name):
    assert numbers(common_ward.predict(files.mask(), name=name).json()) == numbers(clean)


@pytest.mark.parametrize("form", WARNED)
def test_interpreted_form_warns(common_ward, clean, form):
    write, code = WARNED[form]
    answer = common_ward.predict(write()).json()
    assert numbers(answer) == numbers(clean)
    assert codes(answer) == [code, *codes(clean)]


def test_merged_labels_are_named(common_ward):
    assert "1, 3" in common_ward.predict(WARNED["labels"][0]()).json()["warnings"][0]["detail"]
    assert "'infarct', 'cavity'" in common_ward.predict(mask_forms.slicer_layers()).json()["warnings"][0]["detail"]


@pytest.mark.parametrize("form", IN_DOUBT)
def test_a_doubtful_space_warns(common_ward, form):
    write, cause = IN_DOUBT[form]
    warnings = {warning["code"]: warning["detail"] for warning in common_ward.predict(write()).json()["warnings"]}
    assert cause in warnings["maybe_not_in_mni_space"]


@pytest.mark.parametrize(
    ("name", "warns"),
    [
        ("sub-1_space-orig_mask.nii.gz", True),
        ("sub-1_space-T1w_mask.nii.gz", True),
        ("Prediction3_native.nii.gz", True),
        ("sub-1_space-MNI152NLin6Asym_mask.nii.gz", False),
        ("native_to_MNI.nii.gz", False),
        ("alternative.nii.gz", False),
    ],
)
def test_a_name_can_speak_against_mni_space(common_ward, name, warns):
    assert ("maybe_not_in_mni_space" in codes(common_ward.predict(files.mask(), name=name).json())) == warns


@pytest.mark.parametrize("degrees", [0.3, 0.9])
def test_a_slight_tilt_is_resampled_to_the_right_place(common_ward, degrees):
    tilt = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(x=np.radians(degrees)))
    data = ndimage.affine_transform(files.volume(), np.linalg.inv(files.FSL) @ tilt @ files.FSL, order=0)
    answer = common_ward.predict(files.gzipped(files.nifti(data, tilt @ files.FSL, sform_code=2, qform_code=2)))
    stored = igzip.decompress(common_ward.http.get(f"{answer.headers['location']}/lesion").content)
    read = np.asarray(nibabel.Nifti1Image.from_bytes(stored).dataobj)
    assert codes(answer.json()) == ["resampled", *codes(common_ward.model)]
    assert (read & files.volume()).sum() > 0.97 * files.volume().sum()
    assert ndimage.center_of_mass(read) == pytest.approx(ndimage.center_of_mass(files.volume()), abs=0.2)


@pytest.mark.parametrize("form", REFUSED)
def test_refused_form_says_why(common_ward, form):
    write, code, cause = REFUSED[form]
    assert cause in problem(common_ward.predict(write()), 422, code)


@pytest.mark.parametrize("steps", [(2, 2, 2), (0.5, 0.5, 0.5), (1, 0.5, 2)])
def test_other_voxel_sizes_are_resampled(common_ward, clean, steps):
    answer = common_ward.predict(mask_forms.at_resolution(files.volume(), steps)).json()
    assert "resampled" in codes(answer)
    assert answer["lesion"]["volume_ml"] == pytest.approx(clean["lesion"]["volume_ml"], rel=0.1)
    assert answer["aq"] == pytest.approx(clean["aq"], abs=3)


def test_a_mirrored_lesion_warns_of_a_flip(common_ward):
    answer = common_ward.predict(mask_forms.moved(mask_forms.MIRROR)).json()
    assert codes(answer)[:2] == ["unusual_side", "outside_training_range"]
    assert "flipped" in answer["warnings"][0]["detail"]
    assert answer["lesion"]["left_fraction"] == 0


@pytest.mark.parametrize(("right_ml", "warns"), [(1, False), (8, True), (50, True)])
def test_a_second_stroke_on_the_rare_side_warns(common_ward, clean, right_ml, warns):
    both = files.volume().copy()
    both[:181] |= synthetic_lesion(np.random.default_rng(1), right_ml).to_volume()[180::-1]
    answer = common_ward.predict(files.gzipped(files.nifti(both))).json()
    assert [w["code"] for w in answer["warnings"] if "both sides" in w["detail"]] == ["unusual_side"] * warns
    assert answer["aq"] <= clean["aq"] + 3


def test_a_lesion_larger_than_any_in_training_warns(common_ward):
    answer = common_ward.predict(files.small_file(synthetic_lesion(np.random.default_rng(0), 450))).json()
    assert "larger than any" in answer["warnings"][0]["detail"]


def test_training_reads_every_form_as_a_prediction_does(common_ward):
    forms = [write() for write in SAME.values()] + [write() for write, _ in WARNED.values()]
    table = files.csv_of([*cases.rows(), *([f"x{i}", 50 + i % 9, 60] for i in range(len(forms)))])

    def cohort_hash(contents):
        masks = cases.masks() | {f"x{i}": content for i, content in enumerate(contents)}
        return common_ward.train((masks, table), method="volume", activate=False)["provenance"]["cohort_sha256"]

    assert cohort_hash(forms) == cohort_hash([files.mask()] * len(forms))


def test_a_training_lists_every_unusable_mask_or_leaves_them_out(common_ward):
    bad = {f"x{i:02}": write() for i, (write, _, _) in enumerate(REFUSED.values())}
    cohort = cases.masks() | bad, files.csv_of([*cases.rows(), *([name, 50, 60] for name in bad)])
    failed = common_ward.finish(common_ward.post_cohort(cohort, method="volume"))
    assert [fault["code"] for fault in failed["error"]["faults"]] == [code for _, code, _ in REFUSED.values()]
    skipped = common_ward.finish(common_ward.post_cohort(cohort, method="volume", skip_invalid=True, activate=False))
    assert skipped["status"] == "succeeded"
    assert [item["id"] for item in skipped["excluded"]] == list(bad)


def test_real_voi_files_agree(common_ward, shared):
    first, second = (common_ward.predict((shared / "voi" / name).read_bytes()).json() for name in ("a.voi", "b.voi"))
    assert numbers(first) == numbers(second)
    assert first["lesion"]["volume_ml"] == 42.008
    assert not {"thresholded", "resampled", "labels_merged", "maybe_not_in_mni_space"} & set(
        codes(first) + codes(second)
    )
