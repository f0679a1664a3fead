"""Gathers all that is shown of one prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.clinical.explanation import EstimateParts, explain
from app.clinical.methods import BASELINE
from app.clinical.model import FittedModel
from app.clinical.site_check import SiteCheck
from app.cohorts.covariates import encode_given
from app.lesions import Lesion, grid
from app.reports.atlas import Atlas, Region
from app.schemas.models import Model
from app.schemas.predictions import Prediction

_VISIBLE_POINTS = 0.5


@dataclass(frozen=True)
class Case:
    """A prediction, with all that its page and its PDF show."""

    prediction: Prediction
    lesion: Lesion
    model: Model
    fitted: FittedModel | None  # None once the model is deleted
    atlases: Sequence[Atlas]
    brain: bytes | None  # the patient's own, as .nii.gz, if the service normalised it
    latest_id: str  # of the prediction that has replaced this one, or else its own
    site_check: SiteCheck | None = None  # None if the model was never checked on this site's patients

    def picture(self, radiological: bool = False) -> bytes:
        from app.reports import slices  # Pillow is slow to import

        if self.brain:
            return slices.check_png(self.lesion, grid.from_nifti(self.brain), radiological)
        return slices.lesion_png(self.lesion, radiological=radiological)

    @property
    def centre_mm(self) -> list[int]:
        """The lesioned voxel nearest to the lesion's middle, which itself may be spared."""
        places = grid.to_millimetres(self.lesion.voxels)
        return places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()].astype(int).tolist()

    @cached_property
    def regions(self) -> dict[str, list[Region]]:
        """The regions that the lesion hits, by the atlas's name."""
        return {atlas.name: atlas.merged.regions(self.lesion.voxels) for atlas in self.atlases}

    @cached_property
    def explanation(self) -> EstimateParts | None:
        if self.fitted is None:
            return None
        values, _ = encode_given(self.fitted.inputs, self.prediction.covariates)
        return explain(self.fitted, self.lesion, values)

    @property
    def location_helps(self) -> bool:
        """Whether the model predicted better than volume alone."""
        return self.model.method != BASELINE and "no_better_than_volume" not in {w.code for w in self.model.warnings}

    @cached_property
    def contributions(self) -> np.ndarray | None:
        """What each lesioned voxel adds to the estimate. None unless the model weighs voxels, and gains by it."""
        weights = self.fitted.contributions(self.lesion) if self.fitted and self.location_helps else None
        return weights if weights is not None and np.abs(weights).sum() >= _VISIBLE_POINTS else None
