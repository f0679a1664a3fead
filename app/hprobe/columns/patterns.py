"""Holds a binary X whose columns come in no useful order."""

import numpy as np

from app.hprobe.columns.base import HeldColumns

# Up to this many rows have so few patterns that a dense product is faster than halving them again.
_MAX_LISTED_ROWS = 24


class Patterns(HeldColumns):
    """Binary columns in any order, with the rows halved again and again.

    Within a part of the rows many columns show the same pattern, and a product is worked out once for each pattern.
    """

    def __init__(self, X: np.ndarray) -> None:
        super().__init__(X)
        self._patterns, self.held_as = _find_patterns(X, np.flatnonzero(self.varying))
        self.counts = np.bincount(self.held_as).astype(float)

    def weighted_sums(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.ascontiguousarray(self._patterns.column_sums(vectors).T)
        return sums, sums[0]

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._patterns.row_sums(mean), self._patterns.row_sums(variance)


class _Listed:
    """Patterns written out, one in each row of `bits`."""

    def __init__(self, bits: np.ndarray) -> None:
        self._bits = bits
        self.size, self.rows = bits.shape

    def column_sums(self, vectors: np.ndarray) -> np.ndarray:
        return self._bits @ vectors

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return values @ self._bits


class _Paired:
    """Patterns as pairs: one of the upper rows' patterns, and one of the lower rows'."""

    def __init__(self, upper: "_Part", lower: "_Part", pairs: np.ndarray) -> None:
        self._upper, self._lower = upper, lower
        self._in_upper, self._in_lower = np.divmod(pairs, lower.size)
        self.size: int = len(pairs)
        self.rows: int = upper.rows + lower.rows

    def column_sums(self, vectors: np.ndarray) -> np.ndarray:
        sums = self._upper.column_sums(vectors[: self._upper.rows]).take(self._in_upper, axis=0)
        sums += self._lower.column_sums(vectors[self._upper.rows :]).take(self._in_lower, axis=0)
        return sums

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        upper = self._upper.row_sums(np.bincount(self._in_upper, values))
        return np.concatenate([upper, self._lower.row_sums(np.bincount(self._in_lower, values))])


_Part = _Listed | _Paired


def _find_patterns(X: np.ndarray, columns: np.ndarray) -> tuple[_Part, np.ndarray]:
    """The distinct patterns among those columns, and which one each column has."""
    if len(X) <= _MAX_LISTED_ROWS:
        powers = 1 << np.arange(len(X), dtype=np.int32)
        codes, pattern_of = np.unique(np.einsum("i,ij->j", powers, X)[columns], return_inverse=True)
        return _Listed((codes[:, None] & powers != 0).astype(float)), pattern_of
    (upper, in_upper), (lower, in_lower) = (_find_patterns(half, columns) for half in np.array_split(X, 2))
    pairs, pattern_of = np.unique(in_upper * lower.size + in_lower, return_inverse=True)
    return _Paired(upper, lower, pairs), pattern_of
