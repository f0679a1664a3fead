"""Made-up patients for the demo and for tests. Volumes and scores resemble the Aphasia Recovery Cohort's."""

import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from app.cohorts.cohort import Cohort, Patients
from app.cohorts.covariates import Covariate
from app.lesions import Lesion, grid, template
from app.lesions.separable import along_axes, occupied
from app.schemas.inputs import BEDSIDE_SCORES

# The centre in MNI millimetres, and the AQ points lost when the whole region is lesioned.
CRITICAL_REGIONS = {"inferior frontal": ((-48, 18, 12), 48.0), "posterior temporal": ((-54, -42, 8), 56.0)}
REGION_RADIUS_MM = 12
_VOLUME_QUANTILES = ([0, 0.25, 0.5, 0.75, 0.95, 1], [2, 45, 100, 165, 260, 424])
_BOX = np.s_[98:166, 30:190, 42:146]


@cache
def _territory() -> tuple[np.ndarray, list[np.ndarray]]:
    """A rough left middle cerebral artery territory within `_BOX`, and the box's MNI coordinates."""
    x, y, z = (
        (index * grid.AFFINE[axis, axis] + grid.AFFINE[axis, 3]).astype(np.float32)
        for axis, index in enumerate(np.ogrid[_BOX])
    )
    inside = ((x + 55) / 48) ** 2 + ((y + 16) / 80) ** 2 + ((z - 20) / 52) ** 2 < 1
    return np.ascontiguousarray(inside & (template.anatomy()[_BOX] > 0)), [x, y, z]


def _smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], spacing: int) -> np.ndarray:
    knots = [np.arange(0, length + spacing, spacing) for length in shape]
    offsets = [np.arange(length) - axis[:, None] for length, axis in zip(shape, knots, strict=True)]
    bumps = [np.exp(-((offset / spacing) ** 2)).astype(np.float32).T for offset in offsets]
    return along_axes(rng.standard_normal([len(axis) for axis in knots], np.float32), bumps)


def synthetic_lesion(rng: np.random.Generator, volume_ml: float) -> Lesion:
    """Makes up an irregular, connected lesion of about this volume."""
    from scipy import ndimage  # slow to import

    inside, coordinates = _territory()
    centre = rng.uniform((-58, -72, -16), (-28, 42, 56)).astype(np.float32)
    stretch = rng.uniform((0.8, 0.8, 0.7), (1.2, 1.5, 1.3)).astype(np.float32)
    distance = np.sqrt(sum(((axis - at) / by) ** 2 for axis, at, by in zip(coordinates, centre, stretch, strict=True)))
    distance *= np.exp(0.16 * _smooth_noise(rng, inside.shape, 18) + 0.07 * _smooth_noise(rng, inside.shape, 6))
    size = round(volume_ml * grid.VOXELS_PER_ML)
    nearest = inside & (distance < np.partition(distance[inside], size)[size])
    extent = tuple(slice(used[0], used[-1] + 1) for used in occupied(nearest))
    parts, _ = ndimage.label(nearest[extent])
    largest = np.zeros(grid.SHAPE, bool, "F")
    largest[_BOX][extent] = parts == np.bincount(parts[parts > 0]).argmax()
    return Lesion.from_volume(largest)


@cache
def _regions() -> list[tuple[Lesion, float]]:
    voxels = template.brain().voxels
    places = grid.to_millimetres(voxels)
    return [
        (Lesion.from_voxels(voxels[np.linalg.norm(places - centre, axis=1) <= REGION_RADIUS_MM]), loss)
        for centre, loss in CRITICAL_REGIONS.values()
    ]


def synthetic_cohort(n_patients: int = 200, seed: int = 0) -> Cohort:
    rng = np.random.default_rng(seed)
    volumes = np.interp(rng.permutation((np.arange(n_patients) + 0.5) / n_patients), *_VOLUME_QUANTILES)
    lesions = [synthetic_lesion(rng, volume) for volume in volumes]
    ages = np.clip(rng.normal(58, 11, n_patients), 25, 88).round()
    lost = np.array([sum(loss * region.share_within(lesion) for region, loss in _regions()) for lesion in lesions])
    noise = rng.normal(0, 7 + 8 * np.sqrt(volumes / 100))
    scores = np.clip(97 - lost - 0.2 * (ages - 58) + noise, 0, 100).round(1)
    ids = [f"synthetic-{number:03}" for number in range(1, n_patients + 1)]
    return Cohort(ids, Patients(lesions, [Covariate("age")], ages[:, None]), scores)


def with_bedside_scores(cohort: Cohort) -> Cohort:
    """Adds made-up bedside scores that follow the AQ. A quarter of the patients have none."""
    rng = np.random.default_rng(0)
    untested, optional = rng.random(len(cohort)) < 0.25, {}
    for (name, score), power in zip(BEDSIDE_SCORES.items(), (2.5, 0.8, 1.0), strict=True):
        share = np.clip((cohort.scores / 95) ** power + rng.normal(0, 0.15, len(cohort)), 0, 1)
        optional[name] = np.where(untested, np.nan, (share * (score.maximum or 1)).round())
    return replace(cohort, optional=optional)


def sample_mask() -> bytes:
    """A synthetic lesion to try the service with, as .nii.gz. It belongs to no synthetic cohort."""
    return grid.to_nifti(synthetic_lesion(np.random.default_rng([7, 7]), 60).to_volume())


def write_cohort(cohort: Cohort, folder: Path) -> tuple[Path, Path]:
    """Writes the zip of masks and the table of scores that a training takes."""
    masks, table = folder / "lesions.zip", folder / "scores.csv"
    with zipfile.ZipFile(masks, "w") as archive:
        for patient, lesion in zip(cohort.ids, cohort.patients.lesions, strict=True):
            archive.writestr(f"{patient}.nii.gz", grid.to_nifti(lesion.to_volume()))
    header = ["id", "aq", *(covariate.name for covariate in cohort.patients.covariates), *cohort.optional]
    optional = [["" if np.isnan(value) else f"{value:g}" for value in values] for values in cohort.optional.values()]
    rows = zip(cohort.ids, cohort.scores, *cohort.patients.values.T, *optional, strict=True)
    table.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return masks, table
