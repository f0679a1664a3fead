"""Holds a binary X whose neighbouring columns are alike, as those of lesions in voxel order are."""

from itertools import pairwise

import numpy as np

from app.hprobe.columns.base import HeldColumns

_CHAIN_LENGTH = 16


class Changes(HeldColumns):
    """Binary columns as their differences from the one before, which are few where neighbours are alike.

    With X = cumsum(Δ), a product with X is a sparse product and a running sum. For that sum's sake the columns are
    cut into chains and held interleaved: the first of every chain, then the second of every chain, and so on.
    Copies of the last column, which count for nothing, fill the last chain.
    """

    def __init__(self, X: np.ndarray) -> None:
        from scipy import sparse  # slow to import, and predicting doesn't need it

        super().__init__(X)
        bits = _pack_columns(X)[self.varying]
        _, first, distinct = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_index=True, return_inverse=True)
        in_order = np.argsort(first)
        size = len(first) + -len(first) % _CHAIN_LENGTH
        interleaved = np.arange(size, dtype=np.int32).reshape(_CHAIN_LENGTH, -1).T.ravel()
        position = np.empty_like(first)
        position[in_order] = interleaved[: len(first)]
        self.held_as = position[distinct]
        self.counts = np.bincount(self.held_as, minlength=size).astype(float)
        held = np.unpackbits(bits[first[in_order]], axis=1, count=len(X), bitorder="little").view(np.int8)
        steps = np.diff(held, axis=0, prepend=np.int8(0)).ravel()
        changed = np.flatnonzero(steps != 0)
        column, row = np.divmod(changed, len(X))
        # Grouped by patient, both products run through few long rows instead of many short ones.
        places = interleaved[column], row.astype(np.int32)
        self._changes = sparse.csc_array((steps[changed].astype(float), places), shape=(size, len(X)))
        self._transposed = self._changes.T

    def weighted_sums(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.ascontiguousarray(_accumulate(self._changes @ vectors).T)
        return sums, sums[0]

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean_tails, variance_tails = (_accumulate(values[::-1].copy())[::-1] for values in (mean, variance))
        row_variance = self._transposed @ variance_tails
        # What is truly zero comes out as rounding error.
        row_variance[row_variance < 1e-12 * variance_tails[0]] = 0
        return self._transposed @ mean_tails, row_variance


def _accumulate(values: np.ndarray) -> np.ndarray:
    """The running sum of interleaved rows, in place. All chains advance at once, where np.cumsum adds one by one."""
    chains = values.reshape(_CHAIN_LENGTH, -1, *values.shape[1:])
    for before, links in pairwise(chains):
        links += before
    chains[:, 1:] += np.cumsum(chains[-1, :-1], axis=0)
    return chains.reshape(values.shape)


def _pack_columns(X: np.ndarray) -> np.ndarray:
    """A row of bytes for each column. Several times faster than np.packbits along the first axis."""
    packed = np.zeros((-(-len(X) // 8), X.shape[1]), np.uint8)
    for bit in range(8):
        rows = X[bit::8].view(np.uint8)
        packed[: len(rows)] += rows * np.uint8(1 << bit)
    return packed.T
