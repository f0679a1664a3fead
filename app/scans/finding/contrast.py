"""Makes a scan look as the network expects: evenly lit, like a T2, and with its tissues at fixed levels."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Literal, Self

import numpy as np
from scipy import ndimage

from app.lesions.separable import along_axes, resampling
from app.scans import tissues

# The network's grid, at 1 mm. Every second voxel is one of the grid of `tissues`.
FINE_AFFINE = tissues.AFFINE @ np.diag([0.5, 0.5, 0.5, 1])
FINE_SHAPE = tuple(2 * length - 1 for length in tissues.SHAPE)
WHITE_LEVEL, GREY_LEVEL, FLUID_LEVEL = 0.2, 0.3, 0.7
_ROUNDS, _OUTLYING_DEVIATIONS = 8, 4
# Real T2 scans have fluid 2.4 times as bright as white matter, or more. An unweighted diffusion image has 1.5.
_T2_FLUID_RATIO = 1.9


def refined(volume: np.ndarray) -> np.ndarray:
    """Resamples a map from the grid of `tissues` to the fine one."""
    return along_axes(volume.astype(np.float32), resampling(np.diag([0.5, 0.5, 0.5, 1]), volume.shape, FINE_SHAPE))


@cache
def _quadratic_terms() -> np.ndarray:
    axes = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in tissues.SHAPE), indexing="ij")
    return np.stack([*axes, *(a * b for a, b in combinations_with_replacement(axes, 2))], axis=-1)


def shading(image: np.ndarray) -> np.ndarray:
    """The scanner's gain: a robust quadratic through white and grey matter, each at a level of its own.

    A local mean would flatten a large lesion away, and white matter alone doesn't reach the brain's edge.
    """
    found = tissues.tissues()
    white = found.maps[tissues.WHITE] > 0.9
    used = (white | (found.maps[tissues.GREY] > 0.85)) & (image > 0)
    is_white, values = white[used], np.log(image[used])
    design = np.column_stack([_quadratic_terms()[used], is_white, ~is_white])
    residuals = values - np.where(is_white, np.median(values[is_white]), np.median(values[~is_white]))
    for _ in range(_ROUNDS):
        spread = np.where(is_white, *(np.median(np.abs(residuals[rows])) + 1e-3 for rows in (is_white, ~is_white)))
        weights = np.clip(1 - (residuals / (_OUTLYING_DEVIATIONS * spread)) ** 2, 0, 1) / spread
        coefficients = np.linalg.lstsq(design * weights[:, None], values * weights)[0]
        residuals = values - design @ coefficients
    gain = _quadratic_terms() @ coefficients[:-2].astype(np.float32)
    return np.exp(coefficients[-2] + np.clip(gain, gain[found.brain].min(), gain[found.brain].max()))


@dataclass(frozen=True)
class Levels:
    """How bright the tissues are in an evenly lit scan."""

    grey: float
    white: float
    fluid: np.ndarray  # its quartiles

    @classmethod
    def of(cls, image: np.ndarray) -> Self:
        maps = tissues.tissues().maps
        cuts = {tissues.GREY: 0.8, tissues.WHITE: 0.9, tissues.VENTRICLES: 0.8}
        grey, white, fluid = (image[maps[tissue] > cut] for tissue, cut in cuts.items())
        return cls(float(np.median(grey)), float(np.median(white)), np.percentile(fluid, [25, 50, 75]))

    @property
    def contrast(self) -> Literal["T1", "T2"] | None:
        """Whether the scan looks like a T1 or a T2. None for all else, such as FLAIR and DWI."""
        if self.white < self.grey < self.fluid[1] and self.fluid[1] >= _T2_FLUID_RATIO * self.white:
            return "T2"
        return "T1" if self.fluid[1] < self.grey < self.white else None

    def like_t2(self, fine: np.ndarray) -> np.ndarray:
        """Maps the scan's brightness to that of a T2. A T1 is inverted inside the brain."""
        dark, _, bright = self.fluid
        if self.contrast == "T2":
            brightest = self.white + (bright - self.white) * (1 - WHITE_LEVEL) / (FLUID_LEVEL - WHITE_LEVEL)
            return np.interp(fine, [0, self.white, brightest], [0, WHITE_LEVEL, 1]).astype(np.float32)
        inside = refined(ndimage.gaussian_filter(tissues.tissues().brain.astype(np.float32), 0.5))
        inverted = np.interp(fine, [dark, self.grey, self.white], [FLUID_LEVEL, GREY_LEVEL, WHITE_LEVEL])
        outside = np.minimum(fine / self.white, 1.5) * WHITE_LEVEL
        return (inside * inverted + (1 - inside) * outside).astype(np.float32)
