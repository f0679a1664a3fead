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
_BATCH_COLUMNS = [
    *("file", "patient_ref", "aq", "level", "lower", "upper", "severity", "categories"),
    *_PROBABILITIES,
    *(
        "volume_ml",
        "left_fraction",
        "warnings",
        "prediction_id",
        "model_id",
        "synthetic_model",
        "error",
        "error_detail",
        "most_likely_category",
        "p_no_aphasia",
        "in_doubt",
    ),
]


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for row in [header, *rows]:
        writer.writerow([_FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def batch_csv(batch: Batch) -> str:
    return _csv(_BATCH_COLUMNS, map(_batch_row, batch.items))


def _batch_row(item: BatchItem) -> list[object]:
    error = [item.error.code, item.error.detail] if item.error else [None, None]
    if (p := item.prediction) is None:
        return [item.file, *[None] * (_BATCH_COLUMNS.index("error") - 1), *error, None, None, None]
    return [
        *(item.file, p.patient_ref, p.aq, p.interval.level, p.interval.lower, p.interval.upper),
        *(p.severity, " ".join(p.categories), *p.category_probabilities.values()),
        *(p.lesion.volume_ml, p.lesion.left_fraction, " ".join(warning.code for warning in p.warnings)),
        *(p.id, p.model.id, p.model.synthetic, *error, p.most_likely_category, p.probability_no_aphasia, p.in_doubt),
    ]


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
