"""Recognises the patients whom a model has learnt from. It holds no IDs, so it goes by their lesions."""

from collections.abc import Sequence

import numpy as np

from app.clinical.model import FittedModel
from app.clinical.profile import short_fingerprints
from app.lesions import Lesion

_ALIKE_BY_CHANCE = 0.1


def are_known(model: FittedModel, lesions: Sequence[Lesion], scores: Sequence[float]) -> np.ndarray:
    """Tells for each patient whether the model was trained on them, or recalibrated to them."""
    fingerprints = short_fingerprints(lesions)
    if model.profile.fingerprints is None:
        known = _alike_in_volume(model.original, lesions, scores)
    else:
        known = np.isin(fingerprints, model.profile.fingerprints)
    return known | np.isin(fingerprints, model.recalibration.fingerprints) if model.recalibration else known


def _alike_in_volume(model: FittedModel, lesions: Sequence[Lesion], scores: Sequence[float]) -> np.ndarray:
    """Older models know only each lesion's exact volume. That seldom agrees by chance, and never with the score."""
    profile = model.profile
    alike = np.array(
        [lesion.volume_ml in profile.volumes_ml and lesion.share_within(profile.territory) == 1 for lesion in lesions],
        bool,
    )
    if alike.sum() > _ALIKE_BY_CHANCE * len(lesions):
        return alike
    trained_on = set(zip(model.held_out.volume_ml, model.held_out.observed, strict=True))
    same_score = [(lesion.volume_ml, score) in trained_on for lesion, score in zip(lesions, scores, strict=True)]
    return alike & np.array(same_score, bool)
