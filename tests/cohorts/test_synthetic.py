import numpy as np
import pytest
from scipy import ndimage

from app.clinical.learners.voxelwise import fit_hprobe
from app.cohorts.synthetic import CRITICAL_REGIONS, REGION_RADIUS_MM, synthetic_cohort
from app.lesions import grid
from tests.support import files


@pytest.mark.slow
def test_resembles_the_aphasia_recovery_cohort():
    cohort = files.patients(200)
    volumes = cohort.patients.volumes_ml
    assert np.percentile(volumes, [25, 50, 75, 100]) == pytest.approx([45, 100, 165, 424], rel=0.05)
    assert [cohort.scores.mean(), cohort.scores.std()] == pytest.approx([63, 28], abs=3)
    assert np.corrcoef(volumes, cohort.scores)[0, 1] == pytest.approx(-0.65, abs=0.05)
    assert all(lesion.left_fraction == 1 for lesion in cohort.patients.lesions)
    assert all(ndimage.label(lesion.to_volume())[1] == 1 for lesion in cohort.patients.lesions[:5])


def test_is_seeded():
    assert (
        synthetic_cohort(3).fingerprint() == synthetic_cohort(3).fingerprint() != synthetic_cohort(3, 1).fingerprint()
    )


@pytest.mark.slow
def test_the_strongest_coefficients_lie_in_or_beside_the_planted_regions():
    cohort = files.patients(200)
    voxels, points = fit_hprobe(cohort.patients, cohort.scores).points()
    places = grid.to_millimetres(voxels[np.argsort(-np.abs(points))[:100]])
    distances = np.min([np.linalg.norm(places - centre, axis=1) for centre, _ in CRITICAL_REGIONS.values()], axis=0)
    assert (places[:, 0] < 0).all()
    assert np.median(distances) < REGION_RADIUS_MM + 5
    assert distances.max() < REGION_RADIUS_MM + 10
