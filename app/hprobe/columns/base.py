"""What a fit needs of X, in whichever form X is held."""

from abc import ABC, abstractmethod

import numpy as np


class HeldColumns(ABC):
    """The columns of X that vary. Identical ones may be held once, which is exact, since they get the same updates."""

    counts: np.ndarray  # how many columns of X each held one stands for
    held_as: np.ndarray  # for each varying column of X, its position among the held ones

    def __init__(self, X: np.ndarray) -> None:
        self.varying = X.min(axis=0) != X.max(axis=0)

    @abstractmethod
    def weighted_sums(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Xᵀ·vectors as (k, m), and (X²)ᵀ·vectors[:, 0], for vectors of shape (n, k)."""

    @abstractmethod
    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X·mean and X²·variance."""

    def spread(self, held: np.ndarray) -> np.ndarray:
        """Values for every column of X: 0 for the constant ones."""
        values = np.zeros(len(self.varying))
        values[self.varying] = held[self.held_as]
        return values
