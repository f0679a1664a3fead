"""Moving the template over a scan by Gauss-Newton steps, until a mix of its tissue maps explains the scan best."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from app.scans import tissues
from app.scans.preparing import Prepared
from app.scans.volume import transform

CENTRE_MM = np.array([0.0, -20, 10])
TYPICAL_SIZE = 0.92  # of a brain along each axis, relative to the template
# A step of 1 in any parameter moves the brain's surface by about 1 mm.
_RADIUS_MM = 60
_LONGEST_STEP, _SETTLED_STEP, _OVERSHOOT = 8, 0.1, 1.5
# For shift, rotation, size and shear. Weak, but enough to hold a cropped scan in shape.
_PRIOR = np.repeat([0, 0, 5e-4, 2e-3], 3)
_SHEARS = ([0, 0, 1], [1, 2, 2])
_BROAD_MM = 8
_LEAST_IN_VIEW, _ENOUGH_IN_VIEW = 0.3, 0.7


@dataclass(frozen=True)
class Pose:
    """A point p of the template lies in the scanner at matrix·(p − centre) + offset. The matrix never mirrors."""

    matrix: np.ndarray
    offset: np.ndarray
    score: float = 0.0

    @classmethod
    def of(cls, to_scan: np.ndarray) -> "Pose":
        return cls(to_scan[:3, :3], to_scan[:3, 3] + to_scan[:3, :3] @ CENTRE_MM)

    @property
    def to_scan(self) -> np.ndarray:
        return np.block([[self.matrix, (self.offset - self.matrix @ CENTRE_MM)[:, None]], [np.zeros(3), 1]])

    def distance_mm(self, other: "Pose") -> float:
        return float(_RADIUS_MM * np.abs(self.matrix - other.matrix).max() + np.abs(self.offset - other.offset).max())


@dataclass(frozen=True)
class Scale:
    stride: int  # between the template's points, in voxels
    blur_mm: float
    margin_mm: float  # around the brain
    edges_only: bool = False


@cache
def _template_points(scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """The points, from the centre, and at each the maps and shading terms that may explain the scan."""
    found, every = tissues.tissues(), np.s_[:: scale.stride]
    kept = found.outside_mm[every, every, every] <= scale.margin_mm
    points = transform(tissues.AFFINE, scale.stride * np.array(np.nonzero(kept))) - CENTRE_MM[:, None]

    def blurred(millimetres: float) -> np.ndarray:
        return tissues.blurred_and_thinned(found.maps, millimetres, scale.stride)[:, kept]

    maps = blurred(scale.blur_mm) - (blurred(_BROAD_MM) if scale.edges_only else 0)
    shading = (maps[tissues.GREY] + maps[tissues.WHITE]) * points / 80
    return points.astype(np.float32), np.vstack([maps, np.ones(maps.shape[1]), shading]).T.astype(np.float32, "C")


class Matcher:
    def __init__(self, prepared: Prepared, scale: Scale) -> None:
        self._points, self._maps = _template_points(scale)
        self._edges_only, self._healthy = scale.edges_only, ~prepared.lesion
        self._to_voxel = np.linalg.inv(prepared.scan.affine)
        weight = self._healthy.astype(np.float32)
        image = tissues.local_mean(prepared.scan.data, weight, scale.blur_mm)
        if scale.edges_only:
            image -= tissues.local_mean(prepared.scan.data, weight, _BROAD_MM)
        self._values_and_slopes = np.stack([image, *np.gradient(image)], -1).reshape(-1, 4)

    def improve(self, pose: Pose, iterations: int, rigid: bool = False) -> Pose:
        for _ in range(iterations):
            score, step = self._assess(pose, rigid)
            if step is None:
                return Pose(pose.matrix, pose.offset)
            pose = _stepped(pose, step, score)
            if np.abs(step).max() < _SETTLED_STEP:
                break
        return pose

    def _sample(self, pose: Pose) -> tuple[np.ndarray, np.ndarray, float]:
        """Which points fall on healthy tissue, the scan's value and slopes there, and the share of points in view."""
        to_voxel = self._to_voxel[:3, :3] @ pose.matrix, transform(self._to_voxel, pose.offset[:, None])
        voxels, shape = (
            to_voxel[0].astype(np.float32) @ self._points + to_voxel[1].astype(np.float32),
            self._healthy.shape,
        )
        used = np.flatnonzero(((voxels >= 0) & (voxels < np.array(shape, np.float32)[:, None] - 1)).all(axis=0))
        in_view, strides = len(used) / voxels.shape[1], np.array([shape[1] * shape[2], shape[2], 1])
        used = used[self._healthy.ravel()[strides @ np.rint(voxels[:, used]).astype(int)]]
        fractions, corners = np.modf(voxels[:, used])
        first, weights = strides @ corners.astype(int), (1 - fractions, fractions)
        sampled = np.zeros((len(used), 4), np.float32)
        for i, j, k in product((0, 1), repeat=3):
            weight = weights[i][0] * weights[j][1] * weights[k][2]
            sampled += weight[:, None] * self._values_and_slopes.take(first + strides @ (i, j, k), axis=0)
        return used, sampled, in_view

    def _assess(self, pose: Pose, rigid: bool) -> tuple[float, np.ndarray | None]:
        """The share of the scan's variance that the maps explain, and a step towards more, or None if it is lost.

        Let y be the scan's centred values at the template's points, M the maps there, and P the projection that takes
        out the best mix of M. The cost is log(yᵀPy / yᵀy): the unexplained share, whatever the scan's contrast.

        A small step δ of the pose changes y to y + Jδ. Each column of J is the scan's slope times the way in which one
        parameter moves the points: a shift, a rotation, a stretch or a shear. `own` holds the products of [y, J] with
        itself, and `left` the same after P.

        Only the direction of y matters to the cost, so the part of J along y is dropped: J̃ = J − y·(yᵀJ / yᵀy), which
        is [y, J]·`mix`. With s = yᵀPy, half the cost's gradient is J̃ᵀPy / s, and Gauss-Newton takes J̃ᵀPJ̃ / s for half
        its curvature. The step solves curvature·δ = −gradient, with a weak prior towards a typical brain's shape.
        """
        used, sampled, in_view = self._sample(pose)
        values = sampled[:, 0]
        if in_view < _LEAST_IN_VIEW or len(used) < 100 or values.std() < 1e-4:
            return 0.0, None
        slopes = (self._to_voxel[:3, :3] @ pose.matrix).T.astype(np.float32) @ sampled[:, 1:].T
        points, maps, (a, b) = self._points[:, used] / _RADIUS_MM, self._maps[used], _SHEARS
        rows = [values[None] - values.mean(), slopes, np.cross(points, slopes, axis=0)]
        if not rigid:
            stretches, shears = slopes * points, slopes[a] * points[b] + slopes[b] * points[a]
            rows += [stretches, shears]
        stacked = np.vstack([*rows, maps.T]).astype(float)
        products, size = stacked @ stacked.T, len(stacked) - maps.shape[1]
        own, mixed, of_maps = products[:size, :size], products[size:, :size], products[size:, size:]
        left = own - mixed.T @ np.linalg.solve(of_maps + 1e-6 * np.eye(len(of_maps)), mixed)
        mix = np.vstack([-own[0, 1:] / own[0, 0], np.eye(size - 1)])
        unexplained = max(left[0, 0], 1e-12)
        curvature, gradient = mix.T @ left @ mix / unexplained, mix.T @ left[0] / unexplained
        if not rigid:
            curvature, gradient = curvature + np.diag(_PRIOR), gradient + _PRIOR * _strain(pose.matrix)
        step = -_OVERSHOOT * np.linalg.solve(curvature + 1e-5 * np.eye(size - 1), gradient)
        white = maps[:, tissues.WHITE]
        not_on_air = 1 if self._edges_only else ((values > 0.08) @ white / max(white.sum(), 1e-6)) ** 2
        score = (1 - unexplained / own[0, 0]) * min(in_view / _ENOUGH_IN_VIEW, 1) * not_on_air
        return float(score), step * min(1, _LONGEST_STEP / max(np.abs(step).max(), 1e-9))


def _strain(matrix: np.ndarray) -> np.ndarray:
    """How far each parameter is from a typical brain's."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    strain = vectors * np.log(np.sqrt(values) / TYPICAL_SIZE) @ vectors.T * _RADIUS_MM
    return np.concatenate([np.zeros(6), strain.diagonal(), strain[_SHEARS]])


def _stepped(pose: Pose, step: np.ndarray, score: float) -> Pose:
    matrix = pose.matrix @ Rotation.from_rotvec(step[3:6] / _RADIUS_MM).as_matrix()
    if len(step) > 6:
        strain = np.diag(step[6:9])
        strain[_SHEARS] = strain[_SHEARS[::-1]] = step[9:]
        matrix = matrix @ (np.eye(3) + strain / _RADIUS_MM)
    return Pose(matrix, pose.offset + pose.matrix @ step[:3], score)
