"""Extremely randomised trees on the lesion's volume, its load in 16 mm blocks, and the user's covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from app.clinical.terms import Terms
from app.cohorts.cohort import Patients
from app.lesions.coarse import block_loads

TREES = 150
PATIENTS_PER_LEAF = 5
_FEATURES_PER_SPLIT = 0.2
_LESIONED_LOAD, _MIN_LESIONED_PATIENTS = 0.02, 5
_MAX_DEPTH = 500
_LEAF = -1


@dataclass(frozen=True)
class Trees:
    """All nodes of all trees, as plain arrays. A value above its node's threshold goes right."""

    roots: np.ndarray
    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    left_share: np.ndarray  # of the node's training patients
    score: np.ndarray  # the mean of a leaf's training patients

    def __post_init__(self) -> None:
        """Checks that the arrays form trees, since an imported file can hold anything, such as a loop."""
        count, inner = len(self.left), self.left != _LEAF
        of_nodes = (self.left, self.right, self.feature, self.threshold, self.left_share, self.score)
        reached = np.concatenate([self.roots, self.left[inner], self.right[inner]])
        if (
            any(array.shape != (count,) for array in of_nodes)
            or any(array.dtype.kind != "i" for array in (self.roots, self.left, self.right, self.feature))
            or not np.array_equal(np.sort(reached), np.arange(count))
            or not len(self.roots)
            or sum(map(len, self._levels)) != inner.sum()
            or not ((self.feature >= 0) & (self.left_share >= 0) & (self.left_share <= 1)).all()
            or not ((self.score >= 0) & (self.score <= 100)).all()
        ):
            raise ValueError("the nodes don't form trees of scores")

    @classmethod
    def of(cls, trees: list[Any]) -> Self:
        """Copies scikit-learn's trees into arrays, which can be stored without a pickle."""
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        left, right, feature, threshold, patients, score = (
            np.concatenate([getattr(tree, name).ravel() for tree in trees])
            for name in ("children_left", "children_right", "feature", "threshold", "n_node_samples", "value")
        )
        inner = left != _LEAF
        left, right = (np.where(inner, child + roots.repeat(sizes), _LEAF) for child in (left, right))
        share = np.where(inner, patients[left] / patients, 0)
        return cls(roots, left, right, feature * inner, threshold * inner, share, score.clip(0, 100) * ~inner)

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The inner nodes by depth, deepest first."""
        levels, nodes = list[np.ndarray](), self.roots
        while len(nodes := nodes[self.left[nodes] != _LEAF]) and len(levels) < _MAX_DEPTH:
            levels.append(nodes)
            nodes = np.concatenate([self.left[nodes], self.right[nodes]])
        return levels[::-1]

    def predict(self, features: np.ndarray, n_of_damage: int) -> float:
        """One patient's estimate. None of the first `n_of_damage` features can raise it by growing.

        Where a split's more damaged branch would give this patient the higher score, both give their mean instead.
        """
        scores = self.score.copy()
        for nodes in self._levels:
            less, more, feature = scores[self.left[nodes]], scores[self.right[nodes]], self.feature[nodes]
            taken = np.where(features[feature] > self.threshold[nodes], more, less)
            pooled = more + self.left_share[nodes] * (less - more)
            scores[nodes] = np.where((more > less) & (feature < n_of_damage), pooled, taken)
        return float(scores[self.roots].mean())


@dataclass(frozen=True)
class Forest:
    blocks: np.ndarray
    terms: Terms
    trees: Trees
    kind: Literal["forest"] = "forest"

    def predict(self, patients: Patients) -> np.ndarray:
        features = _features(patients, _loads(patients)[:, self.blocks], self.terms)
        return np.array([self.trees.predict(row, 1 + len(self.blocks)) for row in features])


def _loads(patients: Patients) -> np.ndarray:
    return np.array([block_loads(lesion.coarse) for lesion in patients.lesions])


def _features(patients: Patients, loads: np.ndarray, terms: Terms) -> np.ndarray:
    """The values that the trees split on, in single precision, as scikit-learn compares them."""
    return np.column_stack([patients.volumes_ml, loads, terms(patients)]).astype(np.float32)


def fit_forest(patients: Patients, scores: np.ndarray) -> Forest:
    import sklearn  # slow to import, and predicting doesn't need it
    from sklearn.tree import ExtraTreeRegressor

    terms, loads = Terms.of_mean(patients, with_volume=False), _loads(patients)
    blocks = np.flatnonzero((loads > _LESIONED_LOAD).sum(axis=0) >= _MIN_LESIONED_PATIENTS)
    features = np.asfortranarray(_features(patients, loads[:, blocks], terms))
    tree = ExtraTreeRegressor(min_samples_leaf=PATIENTS_PER_LEAF, max_features=_FEATURES_PER_SPLIT)
    trees, generator = [], np.random.RandomState()
    # The trees of ExtraTreesRegressor(random_state=0), without its checks of each: see docs/performance.md.
    with sklearn.config_context(skip_parameter_validation=True):
        for seed in np.random.RandomState(0).randint(np.iinfo(np.int32).max, size=TREES):
            generator.seed(seed)
            tree.random_state = generator
            trees.append(tree.fit(features, scores, check_input=False).tree_)
    return Forest(blocks, terms, Trees.of(trees))
