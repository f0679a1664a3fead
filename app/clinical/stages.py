"""Whether a scan was taken at the stage after the stroke that a model knows. A lesion changes for months."""

import math

from app.errors import Notice

# Acute is up to 7 days, and subacute up to 180. No border is sharp, so each stage accepts some days beyond its own.
ACCEPTED_DAYS = {"acute": (0, 14), "subacute": (4, 270), "chronic": (120, math.inf)}
TAKEN = {"acute": "in the first week", "subacute": "between a week and six months", "chronic": "after six months"}


def stage_doubts(scan_stage: str | None, days: float | None, contrast: str | None) -> list[Notice]:
    if scan_stage not in ACCEPTED_DAYS:
        return []
    first, last = ACCEPTED_DAYS[scan_stage]
    if days is not None and not first <= days <= last:
        finding = f"This scan was taken on day {days:g} after the stroke"
    elif contrast == "DWI" and scan_stage == "chronic":
        finding = "This scan is a DWI, which shows a recent stroke"
    else:
        return []
    detail = (
        f"{finding}, but the model learnt from {scan_stage} scans, taken {TAKEN[scan_stage]}. Lesions and language "
        "both change with time, so the estimate may be far off. Use a scan or a model of the right stage."
    )
    return [Notice("other_scan_stage", detail)]
