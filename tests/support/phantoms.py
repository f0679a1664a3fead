"""Synthetic scans with a known truth: a lesion painted into a head in MNI space, which is deformed and scanned."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from app.lesions import grid, template
from tests.support import files
from tests.support.once import once_in_a_run

_FIELD = from_matvec(4 * np.eye(3), [-140, -160, -120])
_VENTRICLES = np.array([[x, y, 20.0] for x in (-8, -6, 6, 8) for y in (-4, 0, 4)]).T


def _sample(data, affine, points, mode="constant"):
    to_voxel = np.linalg.inv(affine).astype(np.float32)
    return ndimage.map_coordinates(data, to_voxel[:3, :3] @ points + to_voxel[:3, 3:], np.float32, 1, mode)


def _field(rng, smoothness_mm, points):
    noise = ndimage.gaussian_filter(rng.standard_normal((71, 76, 66)), smoothness_mm / 4, mode="wrap")
    return _sample((noise - noise.mean()) / noise.std(), _FIELD, points, "nearest")


def phantom(head, head_affine, lesion, seed, voxel_mm=(1.25, 1.25, 5), warp_mm=3.5):
    """The scan, the mask and their affine. `lesion` is a volume on the service's grid.

    The head is tilted by up to 20 degrees, shrunk by up to 14%, moved by up to 40 mm, warped by `warp_mm` (root mean
    square), shaded by 15% and given 3% Rician noise.
    """
    rng, head, lesion = np.random.default_rng(seed), head.astype(np.float32), lesion.astype(np.float32)
    on_head = ndimage.affine_transform(
        lesion, np.linalg.solve(grid.AFFINE, head_affine), output_shape=head.shape, order=1
    )
    head += ndimage.gaussian_filter(on_head, 0.7) * (np.median(_sample(head, head_affine, _VENTRICLES)) - head)

    rotation = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [20, 10, 10], degrees=True).as_matrix()
    to_scanner = from_matvec(rotation * rng.uniform(0.86, 1, 3), rng.uniform(-40, 40, 3))
    shape = np.rint(np.divide((200, 230, 180), voxel_mm)).astype(int)
    affine = from_matvec(np.diag(voxel_mm), (to_scanner @ [0, -18, 12, 1])[:3] - (shape - 1) * voxel_mm / 2)
    layers = max(round(voxel_mm[2] / 1.25), 1)  # averaged into each slice
    to_head = np.linalg.solve(
        to_scanner, affine @ from_matvec(np.diag([1, 1, 1 / layers]), [0, 0, (1 / layers - 1) / 2])
    )
    points = (to_head[:3, :3] @ np.indices(shape * [1, 1, layers]).reshape(3, -1) + to_head[:3, 3:]).astype(np.float32)
    shading = np.exp(0.15 * _field(rng, 45, points))
    points += [warp_mm / 3**0.5 * _field(rng, 14, points) for _ in range(3)]
    scan = (shading * _sample(head, head_affine, points)).reshape(*shape, layers).mean(axis=-1)
    mask = _sample(lesion, grid.AFFINE, points).reshape(*shape, layers).mean(axis=-1) >= 0.5
    noise = rng.normal(0, 0.03 * np.median(head[head > head.mean()]), (2, *shape))
    return np.hypot(scan + noise[0], noise[1]).astype(np.float32), mask.astype(np.uint8), affine


def dice(first, second):
    first, second = first > 0, second > 0
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def ball_on_the_left(data, affine):
    """A made-up lesion of 24 mL for a real head that has none, 30 mm to the left of its middle."""
    points = apply_affine(affine, np.moveaxis(np.indices(data.shape, np.float32), 0, -1))
    head = points[data > data.mean()]
    middle = np.median(head[head[:, 2] > np.percentile(head[:, 2], 99.5) - 120], axis=0)
    return (np.linalg.norm(points - middle - [-30, 0, 0], axis=-1) < 18).astype(np.uint8)


def template_in_slices():
    """The template and `files.volume()` as a scan and its mask, for tests that fit nothing. It is quick to make."""
    scan, mask = (volume[::2, ::2, ::5] for volume in (template.anatomy(), files.volume()))
    return 4 * scan.astype(np.float32), mask, grid.AFFINE @ np.diag([2, 2, 5, 1])


@once_in_a_run
def of_the_template():
    """A phantom that needs no real data. Its truth is `files.volume()`."""
    return phantom(*template.load("t1"), files.volume(), seed=1, voxel_mm=(1.5, 1.5, 5), warp_mm=2)
