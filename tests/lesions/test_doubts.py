"""Masks that are only a part of a lesion, or no lesion, and masks that merely look unusual. All are synthetic."""

import io

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage

from app.errors import InvalidInput
from app.lesions import read_lesion
from app.system.limits import Limits
from tests.support import files
from tests.support.mask_forms import box, interpolated, on_scanner_grid, plain

SOLID = box()[0] > 0
I, J, K = np.indices(SOLID.shape)  # noqa: E741


def read(content, name=""):
    return read_lesion(lambda: io.BytesIO(content), Limits(), name=name)


def found(content, name=""):
    return {warning.code: warning.detail for warning in read(content, name).warnings}


def saved(data, step=1):
    return files.nifti(data[::step, ::step, ::step], box()[1] @ np.diag([step, step, step, 1]))


@pytest.mark.parametrize(
    ("part", "step", "cause"),
    [
        (lambda: ~ndimage.binary_erosion(SOLID), 1, "hollow"),
        (lambda: ~ndimage.binary_erosion(SOLID, iterations=3), 1, "hollow"),
        (lambda: ~ndimage.binary_erosion(SOLID, np.ones((3, 3, 1))), 1, "hollow"),
        (lambda: ~ndimage.binary_erosion(SOLID, np.ones((1, 5, 5))), 2, "hollow"),
        (lambda: K.mean() // 1 == K, 1, "one slice"),
        (lambda: K % 8 == 0, 1, "gaps"),
        (lambda: I % 2 == 0, 1, "gaps"),
        (lambda: J % 10 < 5, 1, "gaps"),
        (lambda: K % 8 == 0, 2, "gaps"),
        (lambda: (K + J // 3) % 8 == 0, 1, "thin everywhere"),
    ],
)
def test_a_part_of_a_lesion_is_doubted_with_its_cause(part, step, cause):
    assert cause in found(saved((SOLID & part()).astype(np.uint8), step))["incomplete_outline"]


def test_a_cavity_a_missing_slice_and_a_tiny_lesion_are_not_doubted():
    for data in (
        SOLID & ~ndimage.binary_erosion(SOLID, iterations=11),
        SOLID & (K != 30),
        np.hypot(I - 25, J - 30) + abs(K - 30) < 2,
    ):
        assert found(saved(data.astype(np.uint8))) == {}


def test_a_map_that_is_no_lesion_is_doubted():
    small = ndimage.binary_erosion(files.volume(), iterations=4)
    shifted = [np.roll(small, shift, (1, 2)) for shift in np.random.default_rng(0).integers(-6, 7, (8, 2))]
    fading = np.exp(-ndimage.distance_transform_edt(~small[::2, ::2, ::2], 2) / 12).astype(np.float32)
    for content, name, cause in [
        (plain(), "patient1_disconnectome.nii.gz", "its name"),
        (files.nifti(np.sum(shifted, axis=0, dtype=np.uint8)), "", "counts up to 8"),
        (files.nifti(fading, files.FSL @ np.diag([2, 2, 2, 1])), "", "fades out"),
        (files.nifti(files.volume() | np.roll(files.volume()[::-1], -1, 0)), "", "both hemispheres"),
    ]:
        assert cause in found(content, name)["maybe_not_a_lesion"]
    assert set(found(saved(ndimage.gaussian_filter(SOLID.astype(np.float32), 3.4)))) == {"thresholded"}


@pytest.mark.parametrize(
    "content",
    [
        lambda: on_scanner_grid((207, 256, 215), [0.7375] * 3, 2, (-75.762, -110.762, -71.762)),
        lambda: on_scanner_grid((193, 239, 263), (1, 1, 1), 1, (-96, -132, -148)),
        lambda: files.nifti(files.volume(), sform_code=2, qform_code=2, qoffset_y=0, qoffset_z=0),
        lambda: interpolated(32767, np.int16),
    ],
)
def test_a_real_templates_grid_and_a_full_range_are_read_without_doubt(content):
    reading = read(content())
    assert {warning.code for warning in reading.warnings} <= {"resampled", "thresholded"}
    assert reading.lesion.size == pytest.approx(55_000, rel=0.02)


@pytest.mark.parametrize(
    ("name", "is_doubted"),
    [
        ("sub-01_space-ch2_lesion.nii", False),
        ("lesion_native2standard.nii", False),
        ("lesion_nativeToMNI.nii", False),
        ("lesion_MNI_from_native.nii", False),
        ("lesion_mni2native.nii", True),
        ("sub-01_space-T1w_desc-warped_lesion.nii", True),
    ],
)
def test_the_last_space_in_a_name_counts(name, is_doubted):
    assert bool(found(plain(), name)) == is_doubted


def test_forms_that_differ_from_top_to_bottom_say_so():
    upside_down = (from_matvec(np.diag([1, 1, -1])) @ box()[1])[2]
    with pytest.raises(InvalidInput, match="from top to bottom, so the lesion's place is unknown"):
        read(plain(srow_z=upside_down))
