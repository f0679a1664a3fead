"""`Lesion`, the one form that every mask has once it is read."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from isal import isal_zlib

from app.lesions import grid, runs
from app.lesions.coarse import coarse_map


@dataclass(frozen=True, eq=False)
class Lesion:
    """A set of voxels on the grid, kept as runs of consecutive indices: a tenth of the size of the indices."""

    edges: np.ndarray

    @classmethod
    def from_runs(cls, starts: np.ndarray, stops: np.ndarray) -> Self:
        """Builds a lesion from disjoint runs of voxels, in any order."""
        return cls(runs.join(np.sort(starts.astype(np.int32)), np.sort(stops.astype(np.int32))))

    @classmethod
    def from_voxels(cls, voxels: np.ndarray) -> Self:
        return cls.from_runs(voxels, voxels + 1)

    @classmethod
    def from_volume(cls, flags: np.ndarray) -> Self:
        return cls(runs.of_flags(flags.ravel(order="F")).astype(np.int32))

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        return cls(np.cumsum(np.frombuffer(isal_zlib.decompress(stored), "<i4"), dtype=np.int32))

    def to_bytes(self) -> bytes:
        return isal_zlib.compress(np.diff(self.edges, prepend=0).astype("<i4").tobytes(), 1)

    @cached_property
    def fingerprint(self) -> bytes:
        """A SHA-256 of the voxels, which is the same however the mask was saved."""
        return hashlib.sha256(self.edges.astype("<i4").tobytes()).digest()

    @property
    def starts(self) -> np.ndarray:
        return self.edges[::2]

    @property
    def stops(self) -> np.ndarray:
        return self.edges[1::2]

    @property
    def voxels(self) -> np.ndarray:
        """The sorted indices."""
        return runs.members(self.starts, self.stops)

    @cached_property
    def size(self) -> int:
        return int((self.stops - self.starts).sum())

    @property
    def volume_ml(self) -> float:
        return self.size / grid.VOXELS_PER_ML

    @cached_property
    def left_fraction(self) -> float:
        """The share in the left hemisphere. The midline counts half."""
        return self._voxels_left_of(grid.MIDLINE + 0.5) / self.size

    def volume_beyond_midline(self, side: str, margin_mm: int) -> float:
        """The mL that lie further than the margin into that hemisphere."""
        if side == "left":
            return self._voxels_left_of(grid.MIDLINE + margin_mm + 1) / grid.VOXELS_PER_ML
        return (self.size - self._voxels_left_of(grid.MIDLINE - margin_mm)) / grid.VOXELS_PER_ML

    def _voxels_left_of(self, column: float) -> float:
        first, beyond = self._columns
        return float(np.maximum(beyond - np.maximum(first, column), 0).sum())

    @property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each run begins and ends along x, which runs from right to left."""
        starts, stops = runs.split(self.starts, self.stops, grid.SHAPE[0])
        first = starts % grid.SHAPE[0]
        return first, first + (stops - starts)

    @property
    def side(self) -> Literal["left", "right"]:
        """Where most of it lies."""
        return "left" if self.left_fraction >= 0.5 else "right"

    @cached_property
    def coarse(self) -> np.ndarray:
        return coarse_map(self.voxels)

    def contains(self, voxels: np.ndarray) -> np.ndarray:
        """Tells for each of the sorted `voxels` whether it is lesioned."""
        stretches = np.diff(np.searchsorted(voxels, self.edges), prepend=0, append=len(voxels))
        return np.repeat((np.arange(len(stretches)) & 1).astype(bool), stretches)

    def total(self, region: "Lesion", running_sum: np.ndarray) -> float:
        """The sum of values over the region's voxels that are lesioned. `running_sum` begins with 0."""
        at_edges = running_sum[self._ranks_in(region).astype(np.intp)]
        return float((at_edges[1::2] - at_edges[::2]).sum())

    def share_within(self, region: "Lesion") -> float:
        ranks = self._ranks_in(region)
        return float((ranks[1::2] - ranks[::2]).sum() / self.size)

    def _ranks_in(self, region: "Lesion") -> np.ndarray:
        """For each edge, how many of the region's voxels come before it."""
        return np.interp(self.edges, *region._voxels_below_edges) if region.size else np.zeros(len(self.edges))

    def to_volume(self) -> np.ndarray:
        return grid.paint(self.voxels, np.ones(1, np.uint8))

    @cached_property
    def _voxels_below_edges(self) -> tuple[np.ndarray, np.ndarray]:
        steps = np.zeros(len(self.edges))
        steps[1::2] = self.stops - self.starts
        return self.edges.astype(float), np.cumsum(steps)
