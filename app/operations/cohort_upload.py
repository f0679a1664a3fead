"""An uploaded cohort. It is planned when submitted, and again by the worker."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from app.clinical.fitting import Mapper
from app.cohorts.joining import plan_cohort
from app.cohorts.plan import Choices, Plan
from app.errors import AqError
from app.lesions import Reading
from app.lesions.files import MaskFile, list_masks, read_masks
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
