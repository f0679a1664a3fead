"""Synthetic scans with an odd brightness, or of a head that has moved."""

import numpy as np
import pytest
from scipy import ndimage

from app.lesions import template
from app.scans import brightness, threads
from app.scans.placing import place
from app.scans.reading import Head, Source
from app.scans.volume import Volume
from tests.support import phantoms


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
