"""Whether whole numbers look like a soft map or like labels, judged along the rows of the image."""

import numpy as np

_THIN_VOXELS = 4


class Texture:
    """Gathers the counts that tell labels from a soft map.

    Labels fill flat patches, in any order. A soft map climbs from the background in thin steps, or is grainy.
    """

    def __init__(self) -> None:
        self._rims = self._climbing = self._voxels = self._turns = self._high = self._high_rims = 0

    def add(self, lengths: np.ndarray, values: np.ndarray) -> None:
        """Counts in the image's next stretches of equal values."""
        before, here, after, length = values[:-2], values[1:-1], values[2:], lengths[1:-1]
        inside = here > 0
        rim = inside & ((before == 0) != (after == 0))
        alone = inside & (before == 0) & (after == 0)
        self._rims += int(rim.sum() + alone.sum())
        self._climbing += int((rim & (np.maximum(before, after) > here) & (length <= _THIN_VOXELS)).sum())
        self._high += int((here > 2).sum())
        self._high_rims += int(((rim | alone) & (here > 2)).sum())
        self._voxels += int(length[inside].sum())
        self._turns += int((inside & (before != 0) & (after != 0) & ((here - before) * (after - here) < 0)).sum())

    @property
    def is_soft(self) -> bool:
        # Even labels in random order have a higher neighbour at half of their rims, so a soft map must show more.
        return self._climbing > 0.65 * self._rims or self._turns > 0.3 * self._voxels

    @property
    def is_a_count(self) -> bool:
        """Whether the image looks like many lesions added up. There, values above 2 hardly touch the background."""
        return self._high_rims < 0.05 * self._high
