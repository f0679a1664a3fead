"""A model's maps of the brain."""

import numpy as np

from app.clinical.model import FittedModel
from app.lesions import grid
from app.schemas.models import MapName


def model_map(model: FittedModel, name: MapName) -> np.ndarray | None:
    """Builds one of a model's maps, as a volume on the grid. None if the model uses no single voxels."""
    if name == "overlap":
        return model.profile.overlap.astype(np.int16).reshape(grid.SHAPE, order="F")
    voxels, values = model.points() if name == "coefficients" else model.inclusion()
    return grid.paint(voxels, values.astype(np.float32)) if len(voxels) else None
