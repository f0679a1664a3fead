"""Synthetic scans with an odd brightness, and synthetic old brains."""

import numpy as np
import pytest
from scipy import ndimage

from app.lesions import template
from app.scans import brightness, threads, tissues
from app.scans.finding import lookalikes, proposal
from app.scans.finding.contrast import FLUID_LEVEL, GREY_LEVEL, WHITE_LEVEL
from app.scans.placing import place
from app.scans.reading import Head, Source
from app.scans.volume import Volume, transform
from tests.support import phantoms

pytestmark = pytest.mark.xdist_group("fitting-scans")


@pytest.fixture(scope="module")
def head():
    return np.pad(template.anatomy()[::2, ::2, ::2].astype(np.float32), 6)


def z_scored(data, among):
    return (data - data[among].mean()) / data[among].std()


@pytest.mark.parametrize(
    "shifted",
    [
        lambda data: np.where(data > 0, z_scored(data, data > 0), 0),
        lambda data: z_scored(data, data >= 0),
        lambda data: data + 1000,
        lambda data: np.where(data > 0, data, -32768),
    ],
)
def test_a_shifted_scale_is_undone(head, shifted):
    restored = brightness.soft_tissue_of_mr(shifted(head).astype(np.float32))
    assert restored[head == 0].max() == 0 and np.corrcoef(restored[head > 0], head[head > 0])[0, 1] > 0.999


def test_a_noisy_background_is_blanked_and_the_brain_is_not(head):
    noisy = np.where(head > 0, head, np.random.default_rng(0).uniform(0, head.max(), head.shape)).astype(np.float32)
    cleaned, inside = brightness.soft_tissue_of_mr(noisy), ndimage.binary_erosion(head > 0, iterations=3)
    assert (cleaned[head == 0] > 0).mean() < 0.03 and (cleaned[inside] == head[inside]).mean() > 0.99


def test_a_ct_shows_bone_white_and_is_fitted_with_it_dark():
    hounsfield = np.array([[[-1000, 30, 1200]]], np.float32)
    shown = brightness.ct_as_bytes(hounsfield)
    assert shown.tolist() == [[[0, 76, 255]]]
    assert brightness.soft_tissue_of_ct(shown / brightness.BYTES_PER_HU).round().tolist() == [[[0, 30, 0]]]


def healthy():
    return np.tensordot([GREY_LEVEL, WHITE_LEVEL, FLUID_LEVEL, FLUID_LEVEL], tissues.tissues().maps[:4], 1)


def ball(centre_mm, radius_mm):
    places = transform(tissues.AFFINE, np.indices(tissues.SHAPE).reshape(3, -1)).T
    return (np.linalg.norm(places - centre_mm, axis=1) <= radius_mm).reshape(tissues.SHAPE) & tissues.tissues().brain


class FindsFluid:
    """Stands in for the network."""

    def logits(self, image, n_planes):
        return np.where(image[::2, ::2, ::2][:n_planes] > FLUID_LEVEL, 5, -5)


@pytest.mark.parametrize(("sides", "codes"), [([-1], []), ([-1, 1], ["damage_on_both_sides"])])
def test_two_strokes_do_not_hide_each_other_in_the_mirror(sides, codes):
    lesion = np.logical_or.reduce([ball([40 * side, -15, 30], 20) for side in sides])
    image = np.where(lesion, 0.8, 0.99 * healthy()).astype(np.float32)
    fine = image.repeat(2, 0).repeat(2, 1).repeat(2, 2)[:-1, :-1, :-1]
    fine[1::2] = 0  # so that its mirror image has the same voxels at even places
    found, warnings = proposal.propose(FindsFluid(), fine, proposal.excess(image))
    assert phantoms.dice(found, lesion) > 0.9 and [each.code for each in warnings] == codes


def test_a_wide_ventricle_is_left_out_and_a_bite_is_named():
    rim = (tissues.from_ventricles_mm() <= 8) & ball([-20, -10, 22], 20)
    bite, stroke = ball([-66, -30, -15], 14), ball([45, -10, 30], 15)
    proposed = rim | bite | stroke
    found, warnings = lookalikes.sift(proposed, np.where(proposed, FLUID_LEVEL, healthy()), is_blank=bite)
    assert (found == bite | stroke).all() and [each.code for each in warnings] == ["wide_ventricle", "brain_missing"]


@pytest.mark.slow
def test_a_head_that_moved_is_found_anew_and_alike_on_any_number_of_cores(rough_fits, monkeypatch):
    scan, _, affine = phantoms.of_the_template()
    shift = np.eye(4)
    shift[0, 3] = -20

    def pose(affine, likely_pose=None):
        return place(Source(None), Head(Volume(scan, affine), None), likely_pose=likely_pose).to_scan

    first = pose(affine)
    assert np.abs(pose(shift @ affine, likely_pose=first) - shift @ first).max() < 0.5
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)
    assert (pose(affine) == first).all()
