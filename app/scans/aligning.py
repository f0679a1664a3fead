"""Step 2: the affine transform. It trusts the header's axes to about 60 degrees, and its origin not at all."""

import operator
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from app.scans.matching import TYPICAL_SIZE, Matcher, Pose, Scale
from app.scans.preparing import Prepared, not_a_head
from app.scans.quality import LOOSE_FIT, REFUSED_FIT, agreement
from app.scans.threads import in_parallel
from app.scans.volume import transform

_COARSE, _MIDDLE, _FINE, _EDGES = Scale(5, 5, 12), Scale(3, 3, 8), Scale(2, 1.5, 4), Scale(2, 2, 4, edges_only=True)
_NODS, _TURNS = (0, -25, 25, -50, 50), (0, -30, 30)
_BRAIN_HEIGHT_MM, _LIFT_MM = 130, 25
_CONTENDERS, _DISTINCT_MM, _SAME_PLACE_MM = 6, 10, 6
_OFF_THE_SCALP, _STILL_MM = 0.94, 4
_SMALL_SIZE, _TRY_AGAIN_BELOW = 0.78, 0.25


def align(prepared: Prepared) -> np.ndarray:
    """The matrix from the template's millimetres to the scanner's. A poor fit is tried again as a very small brain."""
    usual = _search(prepared, TYPICAL_SIZE)
    if (fit := agreement(prepared.on_template(usual))) >= _TRY_AGAIN_BELOW:
        return usual
    small = _search(prepared, _SMALL_SIZE)
    return small if agreement(prepared.on_template(small)) > max(fit, REFUSED_FIT) else usual


def align_again(prepared: Prepared, earlier: np.ndarray) -> np.ndarray:
    """Aligns a scan whose pose was found before its lesion was known. Only a loose fit is searched for anew."""
    refined = _refined(prepared, Pose.of(earlier)).to_scan
    if (fit := agreement(prepared.on_template(refined))) >= LOOSE_FIT:
        return refined
    searched = align(prepared)
    return searched if agreement(prepared.on_template(searched)) > fit else refined


def has_kept_still(prepared: Prepared, to_scan: np.ndarray) -> bool:
    """Whether another series' pose fits this one too. A head can move within one frame of reference."""
    pose = Pose.of(to_scan)
    settled = Matcher(prepared, _MIDDLE).improve(pose, 10, rigid=True)
    return settled.distance_mm(pose) < _STILL_MM and agreement(prepared.on_template(to_scan)) >= REFUSED_FIT


def _search(prepared: Prepared, size: float) -> np.ndarray:
    coarse, middle = in_parallel(partial(Matcher, prepared), (_COARSE, _MIDDLE))
    rough: list[Pose] = []
    for start in _starts(prepared, size):
        pose = coarse.improve(start, 5, rigid=True)
        # Most starts lead to a place that an earlier one has reached already.
        if all(pose.distance_mm(reached) > _SAME_PLACE_MM for reached in rough):
            rough.append(coarse.improve(pose, 10, rigid=True))
    contenders = _distinct(rough, _DISTINCT_MM)[:_CONTENDERS]
    rigid = _distinct(in_parallel(partial(middle.improve, iterations=10, rigid=True), contenders), 2)
    found = _best(prepared, in_parallel(partial(middle.improve, iterations=20), rigid))
    return _refined(prepared, found).to_scan


def _refined(prepared: Prepared, pose: Pose) -> Pose:
    fine, edges = in_parallel(partial(Matcher, prepared), (_FINE, _EDGES))
    smaller = Pose(pose.matrix * _OFF_THE_SCALP, pose.offset)
    tries = [partial(edges.improve, smaller, 25), partial(edges.improve, pose, 25), partial(fine.improve, pose, 15)]
    return _best(prepared, in_parallel(operator.call, tries))


def _best(prepared: Prepared, poses: list[Pose]) -> Pose:
    poses = _distinct(poses, 1)
    if len(poses) == 1:
        return poses[0]
    fits = in_parallel(lambda pose: agreement(prepared.on_template(pose.to_scan)), poses)
    return poses[int(np.argmax(fits))]


def _starts(prepared: Prepared, size: float) -> Iterator[Pose]:
    filled = ndimage.binary_opening(prepared.scan.data > 0.15, iterations=2) | prepared.lesion
    head = transform(prepared.scan.affine, np.array(np.nonzero(filled)))
    if head.shape[1] < 1000:
        raise not_a_head("The scan shows nothing of a head's size")
    head = head[:, :: head.shape[1] // 10_000 + 1]
    for angles in product(_NODS, _TURNS, _TURNS):
        rotation = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
        height = rotation[:, 2] @ head
        centre = head[:, height > np.percentile(height, 99.8) - _BRAIN_HEIGHT_MM].mean(axis=1)  # without the neck
        for lift in (0,) if any(angles[1:]) else (0, -_LIFT_MM, _LIFT_MM):  # the scan may lack the top or the base
            yield Pose(rotation * size, centre + lift * rotation[:, 2])


def _distinct(poses: list[Pose], millimetres: float) -> list[Pose]:
    """Keeps the poses that lie over so many millimetres from every better one, best first."""
    kept: list[Pose] = []
    for pose in sorted(poses, key=lambda pose: -pose.score):
        if all(pose.distance_mm(other) > millimetres for other in kept):
            kept.append(pose)
    return kept
