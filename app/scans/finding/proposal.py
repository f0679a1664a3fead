"""From a scan on the template's grid to a proposed lesion, and to the map that a click grows a part on."""

from functools import cache

import numpy as np
from scipy import ndimage

from app.errors import Notice
from app.scans import tissues
from app.scans.finding.contrast import FLUID_LEVEL, GREY_LEVEL, WHITE_LEVEL
from app.scans.finding.network import Network

_BLUR_MM = 4
_HALF = tissues.SHAPE[0] // 2
# In units of `excess`. A part counts only if it holds 0.3 mL that the network and the mirror image agree on.
_CLEAR_EXCESS, _SEED_VOXELS = 0.3, 40
# The network's own outline is a tenth too small. Tissue that differs from its mirror image gets this much more logit.
_LOGIT_PER_EXCESS = 4
_SECOND_SIDE_VOXELS = 500
_DEEP_MM, _DEEP_EXCESS, _DEEP_SEED_EXCESS, _DEEP_SEED_VOXELS = 14, 0.2, 0.35, 20
_NEAR_THE_BRAIN_MM = 4
_CLEAR_OF_VENTRICLES_MM, _FEWEST_LOST_VOXELS = 10, 80
_FULL_EXCESS = FLUID_LEVEL - WHITE_LEVEL
_BOTH_SIDES = Notice(
    "damage_on_both_sides",
    "The same place looks damaged in both hemispheres, as after two strokes. A proposal compares the sides, so it is "
    "less sure here. Check both, and mark every stroke.",
)
_TOUCHING = np.ones((3, 3, 3))


@cache
def _outside_ventricles() -> np.ndarray:
    found = tissues.tissues()
    return found.brain & ~ndimage.binary_dilation(found.maps[tissues.VENTRICLES] > 0.5)


def _over_template(like_t2: np.ndarray) -> np.ndarray:
    """How much brighter the scan is than the template. 1 is fluid in the place of white matter."""
    usable = _outside_ventricles().astype(np.float32)
    healthy = np.tensordot([GREY_LEVEL, WHITE_LEVEL, FLUID_LEVEL, FLUID_LEVEL], tissues.tissues().maps[:4], 1)
    return tissues.local_mean(like_t2 - healthy.astype(np.float32), usable, _BLUR_MM) * usable / _FULL_EXCESS


def excess(like_t2: np.ndarray) -> np.ndarray:
    """How much brighter it is than both its mirror image and the template, in the units of `_over_template`."""
    usable = _outside_ventricles()
    seen = tissues.local_mean(like_t2, usable.astype(np.float32), _BLUR_MM)
    return np.minimum((seen - seen[::-1]) * usable / _FULL_EXCESS, _over_template(like_t2))


def asymmetry(image: np.ndarray) -> np.ndarray:
    """How far a scan of any contrast differs from its mirror image, as a share of the brain's usual brightness."""
    usable = _outside_ventricles()
    seen = tissues.local_mean(image, usable.astype(np.float32), _BLUR_MM)
    return (seen - seen[::-1]) * usable / (np.median(seen[usable]) + 1e-9)


def propose(network: Network, fine: np.ndarray, excesses: np.ndarray) -> tuple[np.ndarray, list[Notice]]:
    """The lesion on the grid of `tissues`. `fine` is the scan like a T2 at 1 mm, and `excesses` its `excess`."""
    mirrored_damage = _damage_on_both_sides(fine[::2, ::2, ::2])
    logits = np.full(tissues.SHAPE, -np.inf, np.float32)
    clear = [int((excesses[::step][:_HALF] > _CLEAR_EXCESS).sum()) for step in (1, -1)]
    # The network knows only left-sided strokes, so it is shown the right hemisphere in a mirror.
    for step, count in zip((1, -1), clear, strict=True):
        if mirrored_damage.any() or (count >= _SEED_VOXELS and count >= min(max(clear), _SECOND_SIDE_VOXELS)):
            logits[::step][:_HALF] = network.logits(fine[::step], _HALF)
    near = tissues.tissues().outside_mm <= _NEAR_THE_BRAIN_MM
    likely = near & (logits + _LOGIT_PER_EXCESS * np.maximum(excesses, 0) > 0)
    found = _parts_with(likely, (logits > 0) & ((excesses > _CLEAR_EXCESS) | mirrored_damage), _SEED_VOXELS)
    deep = _deep_parts(excesses)
    return found | (deep & ~_parts_with(deep, found, 1)), [_BOTH_SIDES] if mirrored_damage.any() else []


def _damage_on_both_sides(like_t2: np.ndarray) -> np.ndarray:
    """Deep white matter that is lost on both sides alike. Two such strokes hide each other in the mirror.

    Atrophy widens the sulci and the ventricles, and spares this zone.
    """
    over = _over_template(like_t2)
    zone = (tissues.tissues().maps[tissues.WHITE] > 0.9) & (tissues.from_ventricles_mm() > _CLEAR_OF_VENTRICLES_MM)
    lost = zone & (np.minimum(over, over[::-1]) > _CLEAR_EXCESS)
    return _parts_with(lost, lost, _FEWEST_LOST_VOXELS)


def _deep_parts(excesses: np.ndarray) -> np.ndarray:
    """The network misses deep lesions. Far from the sulci and the ventricles, the mirror image alone can be trusted."""
    found = tissues.tissues()
    zone = (ndimage.distance_transform_edt(found.brain, tissues.VOXEL_MM) > _DEEP_MM) & (
        found.maps[tissues.SULCI] < 0.2
    )
    zone &= ~ndimage.binary_dilation(found.maps[tissues.VENTRICLES] > 0.3, iterations=2)
    return _parts_with(zone & (excesses > _DEEP_EXCESS), excesses > _DEEP_SEED_EXCESS, _DEEP_SEED_VOXELS)


def _parts_with(mask: np.ndarray, seeds: np.ndarray, fewest: int) -> np.ndarray:
    """The connected parts of the mask that hold at least so many seeds."""
    parts, count = ndimage.label(mask, _TOUCHING)
    return (np.bincount(parts[mask & seeds], minlength=count + 1) >= fewest)[parts] & mask
