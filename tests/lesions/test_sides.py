"""Which side a lesion is on, and when that is unusual for a cohort. The lesions are rows of voxels."""

import numpy as np
import pytest

from app.cohorts.sides import rare_side, side_warnings
from app.lesions import Lesion, grid


def across(leftmost_mm, rightmost_mm):
    """One voxel at each whole MNI x between the two. Left is negative."""
    voxels = grid.ravel(np.arange(grid.SHAPE[0]), 100, 90)
    x = grid.to_millimetres(voxels)[:, 0]
    return Lesion.from_voxels(voxels[(leftmost_mm <= x) & (x <= rightmost_mm)])


def test_only_what_lies_past_the_margin_counts_as_beyond_the_midline():
    lesion = across(-25, 12)
    assert [1000 * lesion.volume_beyond_midline(side, 5) for side in ("left", "right")] == pytest.approx([20, 7])


@pytest.mark.parametrize(("n_left", "n_right", "rare"), [(19, 1, "right"), (1, 19, "left"), (18, 2, None)])
def test_a_side_is_rare_with_under_a_tenth_of_the_lesions(n_left, n_right, rare):
    assert rare_side([across(-40, -20)] * n_left + [across(20, 40)] * n_right) == rare


@pytest.mark.parametrize(("reach_mm", "warns"), [(5, False), (15, True)])
def test_a_lesion_may_touch_the_rare_side_but_not_reach_into_it(reach_mm, warns):
    assert bool(side_warnings(across(-40, reach_mm), "right")) == warns
    assert bool(side_warnings(across(-reach_mm, 40), "left")) == warns
