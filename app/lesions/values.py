"""Deciding from an image's values which voxels are lesioned."""

import numpy as np

from app.errors import InvalidInput, Notice, quoted
from app.lesions import runs
from app.lesions.image import Image
from app.lesions.other_maps import maybe_not_a_lesion
from app.lesions.texture import Texture

_FEW_LABELS, _NAMED_LABELS, _MAX_LABELS = 10, 20, 20_000
# A higher plateau is more likely a percentage, or a grey level, than a label.
_HIGHEST_SMALL_LABEL = 20
_PLATEAU_SHARE = 0.08
# More than a whole hemisphere of the template.
MAX_LESION_ML = 1000
_MOST_NESTED_LABELS = 3
# Smoothing by 8 mm spreads a lesion's edge over about 4 mm, from this share of the full scale to a half.
_FAINT, _WIDEST_EDGE_MM = 0.15, 10
_ROUNDING = 0.01
_FULL_SCALES = (1, 100, 255)
_MAX_RUNS = 4_000_000
_SAMPLE_SIZE = 200_000


def not_a_mask(cause: str) -> InvalidInput:
    return InvalidInput("not_a_mask", f"{cause}. Send a mask that is 1 in the lesion and 0 elsewhere.")


class _Marked:
    """Collects runs of lesioned voxels, and gives up once they can't be a lesion, which bounds the memory."""

    def __init__(self, voxel_ml: float) -> None:
        self._voxel_ml = voxel_ml
        self._pieces = [np.empty(0, np.int64)]
        self._runs = self.voxels = 0

    def add(self, edges: np.ndarray) -> None:
        self._pieces.append(edges)
        self._runs += len(edges) // 2
        self.voxels += int((edges[1::2] - edges[::2]).sum())
        if self.voxels * self._voxel_ml > MAX_LESION_ML or self._runs > _MAX_RUNS:
            raise not_a_mask(
                f"The image marks more than any lesion can fill ({MAX_LESION_ML:,} mL), so it seems to be an "
                "anatomical scan, a brain mask, an inverted mask, or one whose background is not 0"
            )

    @property
    def edges(self) -> np.ndarray:
        return np.concatenate(self._pieces)


def find_lesion(image: Image, voxel_ml: float) -> tuple[np.ndarray, list[Notice]]:
    return _by_labels(image, voxel_ml) or _by_threshold(image, voxel_ml)


def _by_labels(image: Image, voxel_ml: float) -> tuple[np.ndarray, list[Notice]] | None:
    """Finds the lesioned runs of an image whose whole numbers look like labels. None for any other image."""
    marked, texture = _Marked(voxel_ml), Texture()
    labels: set[float] = set()
    for bounds, values in image.stretches():
        whole = np.rint(values)
        if not np.isfinite(values).all() or np.abs(values - whole).max() > _ROUNDING:
            return None
        lesioned = whole != 0
        found = whole[lesioned]
        labels.update(found[:1].tolist(), np.unique(found[found != found[:1]]).tolist())
        if len(labels) > 1:
            texture.add(np.diff(bounds), whole)
        if len(labels) > _MAX_LABELS:
            return None
        try:
            marked.add(bounds[runs.of_flags(lesioned)])
        except InvalidInput:
            if len(labels) > _FEW_LABELS:
                return None  # a soft map's faint tail can fill the brain
            raise
    # A few small numbers are labels even where they nest, as oedema around a core does.
    may_be_soft = len(labels) > _FEW_LABELS or (len(labels) > 2 and max(labels) in _FULL_SCALES[1:])
    if not labels or (may_be_soft and texture.is_soft):
        return None
    warnings = _merged(sorted(labels), image.header.segments)
    if len(labels) > _MOST_NESTED_LABELS and max(labels) == len(labels) and texture.is_a_count:
        warnings.append(
            maybe_not_a_lesion(f"it counts up to {len(labels)} towards its middle, as a sum of lesions does")
        )
    return marked.edges, warnings


def _merged(labels: list[float], segments: tuple[str, ...]) -> list[Notice]:
    kind, names = (
        ("segments", list(map(quoted, segments))) if len(segments) > 1 else ("labels", [f"{n:g}" for n in labels])
    )
    listed = ", ".join(names[:_NAMED_LABELS]) + (
        f" and {len(names) - _NAMED_LABELS} more" if names[_NAMED_LABELS:] else ""
    )
    detail = f"The mask has the {kind} {listed}, and all count as lesion. If one marks something else, remove it."
    return [Notice("labels_merged", detail)] if len(names) > 1 else []


def _by_threshold(image: Image, voxel_ml: float) -> tuple[np.ndarray, list[Notice]]:
    lowest, peak, sample, plateau = _survey(image)
    scale = _full_scale(lowest, peak)
    if plateau and ((peak > 1.5 and plateau <= _HIGHEST_SMALL_LABEL) or scale is None) and lowest > -plateau / 2:
        scale = plateau
    # A mask that was saved at an integer type's full range, such as 32767, has its plateau at the peak.
    if (
        scale is None
        and lowest > -peak / 2
        and (sample > 0.999 * peak).sum() > _PLATEAU_SHARE * (sample > peak / 2).sum()
    ):
        scale = round(peak)
    # Tissue stands out from the background across the whole brain, however faintly; a lesion doesn't.
    tissue = sample > 2 * max(float(np.quantile(sample, 0.4)), 0) + 0.05 * max(peak, _ROUNDING)
    if scale is None or tissue.mean() * image.header.n_voxels * voxel_ml > MAX_LESION_ML:
        raise not_a_mask(
            f"The image holds many values from {lowest:.4g} to {peak:.4g}, so it seems to be an anatomical scan, "
            "an atlas or a statistical map"
        )
    marked, faint = _Marked(voxel_ml), 0
    for start, stored in image.pieces():
        marked.add(start + runs.of_flags((values := image.scaled(stored)) >= scale / 2))
        faint += int(np.count_nonzero(values >= _FAINT * scale))
    if not marked.voxels:
        cause = "every value is 0" if peak == 0 else f"the peak is {peak:.3g}, below half of the full scale of {scale}"
        raise InvalidInput(
            "empty_mask", f"No voxel is lesioned: {cause}. Check that this is the right file, and binarise it if faint."
        )
    cut = Notice(
        "thresholded",
        f"The map has soft values up to {peak:.3g} and was cut at {scale / 2:g}, half of its full scale. "
        "For another cut, binarise it first.",
    )
    if (edge := _radius_mm(faint * voxel_ml) - _radius_mm(marked.voxels * voxel_ml)) > _WIDEST_EDGE_MM:
        cause = f"it fades out over {edge:.0f} mm, as a map of disconnection or of many patients does"
        return marked.edges, [maybe_not_a_lesion(cause), cut]
    return marked.edges, [cut]


def _radius_mm(volume_ml: float) -> float:
    """The radius of a ball of this volume."""
    return float(10 * np.cbrt(3 * volume_ml / (4 * np.pi)))


def _survey(image: Image) -> tuple[float, float, np.ndarray, int | None]:
    """The lowest value, the peak, a sample, and the lowest plateau: a whole number that fills much of the lesion.

    An interpolated mask keeps its label as such a plateau, whatever the label.
    """
    lowest, peak, sample = np.inf, -np.inf, []
    stride = (image.header.n_voxels // _SAMPLE_SIZE) | 1
    near_whole, bright = np.zeros((2, _MAX_LABELS + 1), np.int64)
    for _, stored in image.pieces():
        values = image.scaled(stored)
        lowest, peak = min(lowest, values.min()), max(peak, values.max())
        sample.append(values[::stride].copy())
        values = values[(values > 0.5) & (values < _MAX_LABELS)]
        nearest = np.rint(values).astype(np.intp)
        bright += np.bincount(nearest, minlength=len(bright))
        near_whole += np.bincount(nearest[np.abs(values - nearest) < 2 * _ROUNDING], minlength=len(bright))
    if not np.isfinite([lowest, peak]).all():
        raise not_a_mask("The image holds infinite values")
    # Where all values are whole, the faint rim of a soft map is no plateau.
    highest_half = np.arange(len(bright)) > peak / 1.5
    is_plateau = (near_whole > _PLATEAU_SHARE * bright.sum()) & (highest_half | (near_whole.sum() < bright.sum()))
    plateau = int(is_plateau.argmax()) if (is_plateau & highest_half).any() else None
    return float(lowest), float(peak), np.concatenate(sample), plateau


def _full_scale(lowest: float, peak: float) -> int | None:
    """Finds the value that stands for fully lesioned in a soft map, or None if no usual one fits.

    It allows for spline interpolation, which overshoots the full scale about as far as it dips below zero.
    """
    for scale in _FULL_SCALES:
        overshoot = 0.5 if scale == 1 else min(0.1 + 2 * max(-lowest, 0) / scale, 0.5)
        if peak <= scale * (1 + overshoot):
            return scale if lowest > -scale / 2 else None
    return None
