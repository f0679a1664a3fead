"""Ways to predict the mean score. Each is a function from training patients and scores to a `Predictor`."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from app.clinical.learners.ebreg import Ebreg
from app.clinical.learners.forest import Forest
from app.clinical.learners.gaussian_process import GaussianProcess
from app.clinical.learners.linear import Linear
from app.clinical.learners.voxelwise import Voxelwise
from app.cohorts.cohort import Patients

Predictor = Annotated[Voxelwise | Linear | GaussianProcess | Forest | Ebreg, Field(discriminator="kind")]
Learner = Callable[[Patients, np.ndarray], Predictor]
