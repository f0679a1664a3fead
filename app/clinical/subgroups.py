"""A validation's figures for each group of patients, such as women and men."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.clinical.metrics import HeldOut, exact_bounds, summarise_one
from app.cohorts.subgroups import Subgroup


def by_subgroup(held_out: HeldOut, subgroups: Sequence[Subgroup], people: np.ndarray) -> list[dict[str, Any]]:
    """The figures of each group. `held_out` must be in the cohort's own order."""
    reported = []
    for subgroup in subgroups:
        own = held_out.take(subgroup.rows)
        n_people = len(np.unique(people[subgroup.rows]))
        figures = summarise_one(own, n_people)
        # A bootstrap is too sure of a small group's coverage.
        lower, upper = exact_bounds(round(n_people * own.inside.mean()), n_people)
        figures["confidence_intervals"]["coverage"] = {"lower": lower, "upper": upper}
        reported.append({"column": subgroup.column, "group": subgroup.name, "n_patients": len(own.observed)} | figures)
    return reported
