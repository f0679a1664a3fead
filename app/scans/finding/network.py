"""A MeshNet (Fedorov et al. 2025) in NumPy. Others trained it on T2 scans of left-sided strokes, at 1 mm.

It has nine 3×3×3 convolutions of 26 channels, and then a linear layer. Every dilation after the first is even, so the
voxels at even positions depend only on each other. Computing just those is exact, for an eighth of the work.
"""

import io
import zipfile
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.scans.threads import in_parallel

CHANNELS = 26
# Of the layers after the first, in voxels of 2 mm.
_DILATIONS = (1, 2, 4, 8, 8, 4, 2, 1)
_MEMBERS_PER_LAYER = 7
_NORM_EPSILON = 1e-5
_ROWS_AT_ONCE = 13  # so that the work stays in the processor's cache


@dataclass(frozen=True)
class Network:
    kernels: list[np.ndarray]  # (out, in, x, y, z), with the batch norm folded in
    biases: list[np.ndarray]
    readout: np.ndarray  # the last layer, as the lesion's output minus the background's
    offset: float

    @classmethod
    def from_checkpoint(cls, content: bytes) -> Self:
        """Reads the weights from a PyTorch checkpoint, which is a zip of raw tensors. Its pickle is never opened."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:

            def tensor(number: int) -> np.ndarray:
                return np.frombuffer(archive.read(f"final/data/{number}"), "<f4")

            kernels, biases = [], []
            for first in range(0, last := _MEMBERS_PER_LAYER * (1 + len(_DILATIONS)), _MEMBERS_PER_LAYER):
                kernel, bias, gain, shift, mean, variance = map(tensor, range(first, first + 6))
                scale = gain / np.sqrt(variance + _NORM_EPSILON)
                kernels.append((kernel.reshape(CHANNELS, -1) * scale[:, None]).reshape(CHANNELS, -1, 3, 3, 3))
                biases.append((bias - mean) * scale + shift)
            (background, lesion), (background_bias, lesion_bias) = tensor(last).reshape(2, CHANNELS), tensor(last + 1)
        return cls(kernels, biases, lesion - background, float(lesion_bias - background_bias))

    def logits(self, image: np.ndarray, n_planes: int) -> np.ndarray:
        """The log odds that a voxel is lesioned.

        At every second voxel of a 1 mm image, for the first `n_planes` of those along its first axis.
        """
        # Each layer computes only the planes that the layers after it will look at.
        needed = n_planes + np.cumsum([0, *_DILATIONS[::-1]])[::-1]
        windows = sliding_window_view(np.pad(image, 1), (3, 3, 3))[: 2 * needed[0] : 2, ::2, ::2]
        first = np.stack([np.tensordot(self.kernels[0][:, 0], plane, ([1, 2, 3], [2, 3, 4])) for plane in windows])
        planes = np.maximum(first + self.biases[0][:, None, None], 0, out=first)
        for kernel, bias, dilation, count in zip(
            self.kernels[1:], self.biases[1:], _DILATIONS, needed[1:], strict=True
        ):
            planes = _convolved(planes, kernel, bias, dilation, min(count, len(planes)))
        return np.tensordot(planes, self.readout, (1, 0)) + self.offset


def _convolved(planes: np.ndarray, kernel: np.ndarray, bias: np.ndarray, dilation: int, count: int) -> np.ndarray:
    """One layer with zero padding and ReLU. `planes` is (x, channel, y, z), and the first `count` planes are returned.

    Each plane is convolved once with all three of the kernel's planes, and adds to the three outputs that see it.
    """
    _, _, height, width = planes.shape
    matrix = kernel.transpose(2, 0, 3, 4, 1).reshape(3 * CHANNELS, -1)
    result = np.empty((count, *planes.shape[1:]), np.float32)
    result[:] = bias[:, None, None]

    def add_rows(first: int) -> None:
        last = min(first + _ROWS_AT_ONCE, height)
        seen = slice(max(first - dilation, 0), min(last + dilation, height))
        padded = np.zeros((CHANNELS, last - first + 2 * dilation, width + 2 * dilation), np.float32)
        inside = padded[:, seen.start - first + dilation : seen.stop - first + dilation, dilation:-dilation]
        windows = sliding_window_view(padded, (last - first, width), (1, 2))
        shifted = windows[:, ::dilation, ::dilation].transpose(1, 2, 0, 3, 4)
        for x, plane in enumerate(planes):
            inside[:] = plane[:, seen]
            sums = (matrix @ shifted.reshape(9 * CHANNELS, -1)).reshape(3, CHANNELS, -1, width)
            for part, target in zip(sums, (x + dilation, x, x - dilation), strict=True):
                if 0 <= target < count:
                    result[target, :, first:last] += part

    in_parallel(add_rows, range(0, height, _ROWS_AT_ONCE))
    return np.maximum(result, 0, out=result)
