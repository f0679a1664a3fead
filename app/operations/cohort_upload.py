"""An uploaded cohort and what is to be done with it. It is planned when submitted, and again by the worker."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from app.clinical.fitting import Mapper
from app.clinical.training import min_patients
from app.cohorts.covariates import Covariate
from app.cohorts.plan import Choices, Plan, plan_cohort
from app.cohorts.tables.cells import name_key
from app.errors import AqError
from app.lesions import Reading
from app.lesions.files import MaskFile, list_masks, read_masks
from app.limits import Limits
from app.schemas.jobs import CohortFields, TrainingFields, split_names
from app.uploads.members import Upload

MIN_EVALUATED = 10
_MASKS_PER_TASK = 12


@dataclass(frozen=True)
class CohortUpload:
    folder: Path
    table: str
    masks: list[MaskFile]

    @classmethod
    def of(cls, lesions: Sequence[Upload], table: Upload, limits: Limits) -> Self:
        """The files lie in one folder."""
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
    of_mean, of_variance = (
        {name_key(name): name for name in split_names(text)} for text in (fields.covariates, fields.variance_covariates)
    )
    covariates = [Covariate(name, key in of_mean, key in of_variance) for key, name in (of_mean | of_variance).items()]
    needed = min_patients(fields.method, len(covariates))
    return Choices(fields.id_column, fields.score_column, covariates, min_patients=needed, id_pattern=fields.id_pattern)


def evaluation_choices(fields: CohortFields, covariates: Sequence[Covariate]) -> Choices:
    return Choices(
        fields.id_column,
        fields.score_column,
        covariates,
        coded=True,
        min_patients=MIN_EVALUATED,
        id_pattern=fields.id_pattern,
    )
