"""The signs of a wrong fit or a wrong mask, on the template itself with a synthetic lesion."""

import numpy as np
import pytest
from nibabel.affines import from_matvec

from app.lesions import grid, template
from app.scans.preparing import prepare
from app.scans.quality import FitQuality, fit_warnings, lesion_warnings
from app.scans.volume import Volume
from tests.support import files

pytestmark = pytest.mark.xdist_group("fitting-scans")


def prepared(mask):
    scan = np.where(files.volume(), 50, template.anatomy())[::2, ::2, ::2].astype(np.float32)
    return prepare(Volume(scan, grid.AFFINE @ np.diag([2, 2, 2, 1])), Volume(mask, grid.AFFINE).cropped())


def test_a_mask_that_is_mirrored_onto_healthy_tissue_warns():
    own, mirrored = (prepared(mask).on_template(np.eye(4)) for mask in (files.volume(), files.volume()[::-1]))
    assert lesion_warnings(own, 55) == []
    assert [warning.code for warning in lesion_warnings(mirrored, 55)] == ["mask_on_healthy_tissue"]


def test_a_low_fit_warns_only_if_a_pose_nearby_is_as_good():
    scan, low = prepared(files.volume()), FitQuality(0.35, 1)
    assert [warning.code for warning in fit_warnings(low, scan, from_matvec(np.eye(3), [0, 6, 5]))] == ["doubtful_fit"]
    assert fit_warnings(low, scan, np.eye(4)) == []
