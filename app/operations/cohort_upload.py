"""An uploaded cohort and what is to be done with it. It is planned when submitted, and again by the worker."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from app.clinical.evaluation import MIN_EVALUATED
from app.clinical.fitting import Mapper
from app.clinical.methods import METHODS
from app.clinical.training import min_patients
from app.cohorts.covariates import Covariate
from app.cohorts.joining import plan_cohort
from app.cohorts.plan import Choices, Plan
from app.cohorts.tables.cells import name_key
from app.errors import AqError, InvalidInput, quoted
from app.lesions import Reading
from app.lesions.files import MaskFile, list_masks, read_masks
from app.schemas.inputs import MAX_OPTIONAL
from app.schemas.jobs import CohortFields, TrainingFields, split_names
from app.system.limits import Limits
from app.uploads.members import Upload

_MASKS_PER_TASK = 12


@dataclass(frozen=True)
class CohortUpload:
    folder: Path
    table: str
    masks: list[MaskFile]

    @classmethod
    def of(cls, lesions: Sequence[Upload], table: Upload, limits: Limits) -> Self:
        """Gathers a cohort's uploaded masks and table, which must lie in one folder."""
        return cls(table.path.parent, table.path.name, list_masks(lesions, limits))

    def to_request(self) -> dict[str, Any]:
        return {"table": self.table, "masks": [asdict(mask) for mask in self.masks]}

    @classmethod
    def from_request(cls, folder: Path, request: dict[str, Any]) -> Self:
        return cls(folder, request["table"], [MaskFile.from_dict(mask) for mask in request["masks"]])

    def plan(self, choices: Choices, limits: Limits) -> Plan:
        return plan_cohort(self.folder / self.table, self.masks, choices, limits)

    def read(
        self,
        masks: Sequence[MaskFile],
        limits: Limits,
        mapper: Mapper = map,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> dict[MaskFile, Reading | AqError]:
        batches = [masks[start : start + _MASKS_PER_TASK] for start in range(0, len(masks), _MASKS_PER_TASK)]
        results: list[Reading | AqError] = []
        for batch in mapper(partial(read_masks, self.folder, limits=limits), batches):
            results += batch
            on_progress(len(results) / len(masks))
        return dict(zip(masks, results, strict=True))


def training_choices(fields: TrainingFields) -> Choices:
    of_mean, of_variance, optional = (
        {name_key(name): name for name in split_names(text)}
        for text in (fields.covariates, fields.variance_covariates, fields.optional_covariates)
    )
    required = of_mean | of_variance
    _check_optional(optional, required, fields.method)
    covariates = [Covariate(name, key in of_mean, key in of_variance) for key, name in required.items()]
    return Choices(
        fields.id_column,
        fields.score_column,
        [*covariates, *map(Covariate.as_optional, optional.values())],
        min_patients=min_patients(fields.method, len(covariates)),
        id_pattern=fields.id_pattern,
        person_column=fields.person_column,
    )


def _check_optional(optional: dict[str, str], required: dict[str, str], method: str) -> None:
    if optional and not METHODS[method].takes_optional_covariates:
        able = ", ".join(name for name, other in METHODS.items() if other.takes_optional_covariates)
        cause = f"the method {method} is not calibrated by folds. Leave them out, or choose one of {able}"
    elif len(optional) > MAX_OPTIONAL:
        cause = f"{len(optional)} are named, and a model takes at most {MAX_OPTIONAL}. Leave some out"
    elif both := [name for key, name in optional.items() if key in required]:
        cause = f"{quoted(both[0])} is named as a required covariate too. Name it in one place"
    else:
        return
    raise InvalidInput("invalid_field", f"Field `optional_covariates`: {cause}.")


def evaluation_choices(fields: CohortFields, covariates: Sequence[Covariate]) -> Choices:
    return Choices(
        fields.id_column,
        fields.score_column,
        covariates,
        coded=True,
        min_patients=MIN_EVALUATED,
        id_pattern=fields.id_pattern,
        person_column=fields.person_column,
    )
