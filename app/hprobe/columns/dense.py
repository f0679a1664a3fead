"""Holds an X that is not binary."""

import numpy as np

from app.hprobe.columns.base import HeldColumns


class Dense(HeldColumns):
    """Columns of any numbers."""

    def __init__(self, X: np.ndarray) -> None:
        super().__init__(X)
        self._X = X[:, self.varying].astype(float)
        self._squares = self._X**2
        self.held_as = np.arange(self._X.shape[1])
        self.counts = np.ones(self._X.shape[1])

    def weighted_sums(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return vectors.T @ self._X, vectors[:, 0] @ self._squares

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._X @ mean, self._squares @ variance
