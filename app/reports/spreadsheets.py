"""CSV in which no cell can become a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from app.clinical.metrics import HeldOut
from app.clinical.severity import CATEGORIES
from app.schemas.predictions import Batch, BatchItem

# A cell can also begin after a semicolon or a tab, in a spreadsheet that takes those for the delimiter.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")
_PROBABILITIES = [f"p_{category}" for category in CATEGORIES]
# Programs read these by position, so new columns go at the end.
_BATCH_COLUMNS = [
    *("file", "patient_ref", "aq", "level", "lower", "upper", "severity", "categories", *_PROBABILITIES),
    *(
        "volume_ml",
        "left_fraction",
        "warnings",
        "prediction_id",
        "model_id",
        "synthetic_model",
        "error",
        "error_detail",
    ),
    *("most_likely_category", "p_no_aphasia", "in_doubt"),
    *("optional_used", "lesion_only_aq", "lesion_only_lower", "lesion_only_upper", "applicable"),
    "assessed_on",
]


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for row in [header, *rows]:
        writer.writerow([_FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def batch_csv(batch: Batch) -> str:
    return _csv(
        _BATCH_COLUMNS, ([cells.get(name) for name in _BATCH_COLUMNS] for cells in map(_batch_cells, batch.items))
    )


def _batch_cells(item: BatchItem) -> dict[str, object]:
    cells: dict[str, object] = {"file": item.file}
    if item.error:
        cells |= {"error": item.error.code, "error_detail": item.error.detail}
    if prediction := item.prediction:
        cells |= dict(prediction) | dict(prediction.interval) | dict(prediction.lesion)
        cells |= {f"p_{name}": share for name, share in prediction.category_probabilities.items()}
        cells |= {
            "categories": " ".join(prediction.categories),
            "warnings": " ".join(warning.code for warning in prediction.warnings),
            "prediction_id": prediction.id,
            "model_id": prediction.model.id,
            "synthetic_model": prediction.model.synthetic,
            "p_no_aphasia": prediction.probability_no_aphasia,
            "optional_used": " ".join(f"{name}={prediction.covariates[name]:g}" for name in prediction.optional_used),
        }
        if alone := prediction.lesion_only:
            cells |= {f"lesion_only_{name}": value for name, value in (dict(alone) | dict(alone.interval)).items()}
    return cells


def held_out_csv(held_out: HeldOut, ids: Sequence[str] | None) -> str:
    columns = [
        held_out.observed,
        held_out.predicted,
        held_out.lower,
        held_out.upper,
        held_out.inside,
        held_out.volume_ml,
    ]
    values = [column.tolist() for column in [*columns, *held_out.probabilities.round(4).T]]
    header = ["id", "observed", "predicted", "lower", "upper", "covered", "volume_ml", *_PROBABILITIES]
    return _csv(header, zip(ids or [""] * len(held_out.observed), *values, strict=True))
