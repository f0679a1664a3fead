"""Everything that a training would find in its input, without training."""

import math
import statistics
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

from app.cohorts.assembly import apply_readings, score_facts
from app.cohorts.joining import id_and_score_columns
from app.cohorts.plan import Choices, Plan
from app.cohorts.sides import rare_side, side_warnings
from app.cohorts.tables.table import read_table
from app.errors import AqError, Notice
from app.lesions import Reading
from app.lesions.files import MaskFile
from app.operations.cohort_upload import CohortUpload
from app.schemas.jobs import Check, ColumnFields, Columns
from app.system.limits import Limits

_THREADS = 2


def check_cohort(upload: CohortUpload, choices: Choices, skip_invalid: bool, limits: Limits) -> Check:
    plan = upload.plan(choices, limits)
    with ThreadPoolExecutor(_THREADS) as threads:
        results = upload.read(upload.masks, limits, threads.map)
    # A training never opens a mask that is left out. But while the table has faults, any mask may yet be used.
    used = upload.masks if plan.faults else [match.mask for match in plan.matches]
    apply_readings(plan, {mask: results[mask] for mask in used}, skip_invalid)
    facts = score_facts(plan, results)
    return Check.model_validate(
        {
            "ok": not plan.faults,
            "id_column": plan.id_column,
            "score_column": plan.score_column,
            "pairing": plan.pairing,
            "score_range": {"lowest": min(facts.scores), "highest": max(facts.scores)} if facts.scores else None,
            "volume_correlation": facts.volume_correlation,
            "covariates": [covariate.name for covariate in plan.covariates],
            "covariate_values": _describe_covariates(plan),
            "n_patients": len(plan.matches),
            "n_people": len(plan.people),
            "faults": [asdict(fault) for fault in plan.faults],
            "warnings": [asdict(warning) for warning in plan.warnings],
            "excluded": [asdict(exclusion) for exclusion in plan.excluded],
            "masks": _describe_masks(plan, results),
        }
    )


def table_columns(table_file: Path, fields: ColumnFields, limits: Limits) -> Columns:
    wanted = id_and_score_columns(fields.id_column, fields.score_column)
    table = read_table(table_file, wanted, limits)
    ids, scores = (table.header[found[0]] if len(found := each.positions(table)) == 1 else None for each in wanted)
    others = [name for name in dict.fromkeys(table.header) if name and name not in (ids, scores)]
    return Columns(id_column=ids, score_column=scores, others=others)


def _describe_covariates(plan: Plan) -> list[dict[str, object]]:
    described = []
    for position, covariate in enumerate(plan.covariates):
        values = [value for match in plan.matches if not math.isnan(value := match.values[position])]
        facts: dict[str, object] = {"name": covariate.name, "optional": covariate.optional, "n_patients": len(values)}
        if covariate.levels:
            facts["levels"] = {level: values.count(code) for code, level in enumerate(covariate.levels)}
        elif values:
            facts |= {"lowest": min(values), "median": statistics.median(values), "highest": max(values)}
        described.append(facts)
    return described


def _describe_masks(plan: Plan, results: dict[MaskFile, Reading | AqError]) -> list[dict[str, object]]:
    scores = {match.mask: match.score for match in plan.matches}
    rare = rare_side([result.lesion for result in results.values() if isinstance(result, Reading)])
    masks = []
    for mask, result in results.items():
        facts: dict[str, object]
        if isinstance(result, AqError):
            facts = {"error": asdict(Notice(result.code, result.detail))}
        else:
            lesion = result.lesion
            facts = {
                "volume_ml": lesion.volume_ml,
                "side": lesion.side,
                "left_fraction": round(lesion.left_fraction, 3),
                "warnings": [asdict(warning) for warning in [*result.warnings, *side_warnings(lesion, rare)]],
            }
        masks.append(
            {"file": mask.name, "id": plan.owners.get(mask), "score": scores.get(mask), "included": mask in scores}
            | facts
        )
    return masks
