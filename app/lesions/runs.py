"""Sets of integers as runs. `edges` is [start, stop, start, stop, …], ascending, with each stop exclusive."""

import numpy as np


def of_flags(flags: np.ndarray) -> np.ndarray:
    padded = np.concatenate([[False], flags, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0]


def join(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The edges of sorted, disjoint runs, with those that touch made one."""
    pairs, apart = np.column_stack([starts, stops]), starts[1:] != stops[:-1]
    if apart.all():
        return pairs.ravel()
    keep = np.ones(pairs.shape, bool)
    keep[1:, 0] = keep[:-1, 1] = apart
    return pairs[keep]


def members(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    lengths = stops - starts
    shifts = (stops - np.cumsum(lengths)).astype(starts.dtype)
    return np.repeat(shifts, lengths) + np.arange(lengths.sum(), dtype=starts.dtype)


def split(starts: np.ndarray, stops: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The same runs, cut at every multiple of `period`."""
    first, beyond = starts // period, (stops - 1) // period + 1
    pieces = beyond - first
    if not (pieces > 1).any():
        return starts, stops
    floors = members(first, beyond) * period
    return np.maximum(np.repeat(starts, pieces), floors), np.minimum(np.repeat(stops, pieces), floors + period)
