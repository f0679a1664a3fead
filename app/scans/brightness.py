"""Brings any scan to the brightness that the fit needs: air at 0, and soft tissue above it."""

import numpy as np
from scipy import ndimage

from app.scans.volume import Volume

_AIR_HU, _FAT_HU, _SOFT_TISSUE_HU, _BONE_HU = -500, -20, (0, 60), 100
# A CT is stored as bytes, and says so in its header. static/outline/display.js reads it in the same way.
CT_DESCRIPTION, BYTES_PER_HU = "CT, with 0 to 100 HU as 0 to 255", 2.55
# Interpolation leaves a few values just below 0, which mean nothing.
_SIGNED_SHARE, _CLEARLY_BELOW_ZERO = 0.02, 0.05
_FILLER_SHARE = 0.05
_BRIGHT_BACKGROUND, _ROUGH_BACKGROUND = 0.25, 0.04


def looks_like_ct(scan: Volume) -> bool:
    """Tells a CT without DICOM's tags. An MR may be padded with a negative value, but has no other below 0."""
    sample = scan.data[::4, ::4]
    if np.percentile(sample, 5) >= _AIR_HU or not len(tissue := sample[sample > _AIR_HU]):
        return False
    return bool((tissue < _FAT_HU).mean() > 0.003 or np.percentile(tissue, 99) < _BONE_HU)


def soft_tissue_of_ct(hounsfield: np.ndarray) -> np.ndarray:
    """Keeps only the brain's window. Bone goes dark, as it is in MRI."""
    return np.clip(hounsfield, *_SOFT_TISSUE_HU) * (hounsfield < _BONE_HU - 0.1)


def ct_as_bytes(hounsfield: np.ndarray) -> np.ndarray:
    """The CT for people to look at, with bone and calcification white."""
    return np.stack([np.clip(np.rint(plane * BYTES_PER_HU), 0, 255).astype(np.uint8) for plane in hounsfield])


def soft_tissue_of_mr(data: np.ndarray) -> np.ndarray:
    return _without_noisy_background(_from_zero(data))


def _from_zero(data: np.ndarray) -> np.ndarray:
    """Undoes a shift of the scale, as in a z-scored scan. One value that fills the space around the head becomes 0."""
    sample = data[::2, ::3, ::3]
    values, counts = np.unique(sample, return_counts=True)
    filler = values[counts.argmax()] if counts.max() > _FILLER_SHARE * sample.size else np.nan
    if not len(measured := sample[sample != filler]):
        return np.maximum(data, 0)
    darkest, brightest = np.percentile(measured, [0.1, 99])
    noticeable = _CLEARLY_BELOW_ZERO * (brightest - darkest)
    is_signed = (measured < -noticeable).mean() > _SIGNED_SHARE
    is_raised = values[0] > noticeable
    if not is_signed and not is_raised:
        return np.maximum(data, 0)
    # The filler is the true zero if it lies a little below all else. Far below, it is only a mark for no data.
    zero = filler if 2 * darkest - brightest < filler < darkest else darkest
    return np.maximum(data - np.float32(zero), 0) * (data != filler)


def _without_noisy_background(data: np.ndarray) -> np.ndarray:
    """Blanks air and bone where they are mid-grey noise, as in MP2RAGE's uniform image."""
    corners = np.ix_(*(np.r_[: n // 8 + 1, -(n // 8) - 1 : 0] for n in data.shape))
    is_background = data[corners] > 0
    brightest = np.percentile(data[::2, ::3, ::3], 99)
    if is_background.mean() < 0.3 or np.median(data[corners][is_background]) < _BRIGHT_BACKGROUND * brightest:
        return data
    # Noise differs from both neighbours along every axis, and an edge in the head does so across itself alone.
    roughness = np.full(data.shape, np.inf, np.float32)
    for axis in range(3):
        bend = np.abs(ndimage.convolve1d(data, [-0.5, 1, -0.5], axis))
        np.minimum(roughness, ndimage.uniform_filter(bend, 3), out=roughness)
    of_the_background = np.median(roughness[corners][is_background])
    if of_the_background < _ROUGH_BACKGROUND * brightest:
        return data
    return data * (ndimage.uniform_filter(roughness, 3) < 0.55 * of_the_background)
