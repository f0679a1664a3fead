"""Proposals on synthetic heads, by a small made-up network that marks any thick pool of fluid."""

import numpy as np
import pytest

from app.scans import tissues
from app.scans.finding import lookalikes, network, proposal
from app.scans.finding.contrast import FLUID_LEVEL, GREY_LEVEL, WHITE_LEVEL
from app.scans.placing import place
from app.scans.proposing import look_for_lesion
from app.scans.reading import Head, Source
from app.scans.volume import Volume, transform
from tests.support import files, phantoms

pytestmark = pytest.mark.xdist_group("fitting-scans")


@pytest.fixture
def checkpoint(monkeypatch):
    """One channel. Two layers average it, which dims the thin sulci, and the last marks what is still over 0.55."""
    monkeypatch.setattr(network, "CHANNELS", 1)
    passing_on, averaging = np.pad([[[1]]], 1), np.full((3, 3, 3), 1 / 27)
    kernels = [averaging, averaging, *[passing_on] * 7]
    # The bias, and a batch norm that undoes it: gain, shift, mean, variance and the count of batches.
    tensors = [tensor for kernel in kernels for tensor in (kernel, 0.25, 2, 0, 0.25, 4, 0)]
    tensors += [[0, 20], [11, 0]]
    return files.zipped({f"final/data/{n}": np.array(each, "<f4").tobytes() for n, each in enumerate(tensors)})


def healthy():
    return np.tensordot([GREY_LEVEL, WHITE_LEVEL, FLUID_LEVEL, FLUID_LEVEL], tissues.tissues().maps[:4], 1)


def ball(centre_mm, radius_mm):
    places = transform(tissues.AFFINE, np.indices(tissues.SHAPE).reshape(3, -1)).T
    return (np.linalg.norm(places - centre_mm, axis=1) <= radius_mm).reshape(tissues.SHAPE) & tissues.tissues().brain


def proposed(checkpoint, lesion):
    image = np.where(lesion, 0.8, healthy()).astype(np.float32)
    fine = image.repeat(2, 0).repeat(2, 1).repeat(2, 2)[:-1, :-1, :-1]
    return proposal.propose(network.Network.from_checkpoint(checkpoint), fine, proposal.excess(image))


@pytest.mark.parametrize(
    ("sides", "codes"), [([-1], []), ([1], []), ([-1, 1], ["damage_on_both_sides"])], ids=["left", "right", "both"]
)
def test_a_stroke_is_found_on_either_side_and_two_do_not_hide_each_other(checkpoint, sides, codes):
    lesion = np.logical_or.reduce([ball([45 * side, -15, 30], 22) for side in sides])
    found, warnings = proposed(checkpoint, lesion)
    assert phantoms.dice(found, lesion) > 0.9 and [each.code for each in warnings] == codes


def test_the_fluid_of_a_healthy_head_is_not_proposed(checkpoint):
    found, warnings = proposed(checkpoint, np.zeros(tissues.SHAPE, bool))
    assert not found.any() and warnings == []


def test_a_wide_ventricle_is_left_out_and_a_bite_is_named():
    rim = (tissues.from_ventricles_mm() <= 8) & ball([-20, -10, 22], 20)
    bite, stroke = ball([-66, -30, -15], 14), ball([45, -10, 30], 15)
    marked = rim | bite | stroke
    found, warnings = lookalikes.sift(marked, np.where(marked, FLUID_LEVEL, healthy()), is_blank=bite)
    assert (found == bite | stroke).all() and [each.code for each in warnings] == ["wide_ventricle", "brain_missing"]
    assert all("on the left" in each.detail for each in warnings)


def test_a_proposal_on_a_tilted_t1_lies_on_the_scans_own_lesion(checkpoint, rough_fits):
    scan, mask, affine = phantoms.of_the_template()
    findings = look_for_lesion(place(Source(None), Head(Volume(scan, affine), None)), None, checkpoint, None)
    assert (findings.contrast, findings.proposal.left_fraction, findings.warnings) == ("T1", 1, [])
    assert phantoms.dice(Volume.from_nifti(findings.mask).data, mask) > 0.8
