"""Makes a cohort of stored predictions that have a measured AQ. Each patient goes by that prediction's ID."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.cohorts.covariate_columns import read_covariate
from app.cohorts.covariates import as_cell
from app.cohorts.plan import Choices, Match, Plan
from app.cohorts.tables.cells import name_key
from app.cohorts.tables.table import Table
from app.errors import Notice, quoted
from app.lesions.files import MaskFile


@dataclass(frozen=True)
class RecordedPatient:
    prediction_id: str
    measured_aq: float
    covariates: Mapping[str, float | str]

    def cell(self, name: str) -> str:
        values = {name_key(own): value for own, value in self.covariates.items()}
        return as_cell(values.get(name_key(name)))


def plan_recorded(patients: Sequence[RecordedPatient], choices: Choices) -> Plan:
    """Plans such a cohort. The stored covariates are read and checked as a table's would be."""
    plan = Plan(choices, score_column="measured AQ")
    _require_stored(plan, patients)
    if plan.faults:
        return plan
    columns = []
    for covariate in choices.covariates:
        rows = [(number, [patient.cell(covariate.name)]) for number, patient in enumerate(patients, 1)]
        with plan.noting_faults():
            column = read_covariate(covariate, choices.coded, Table([[covariate.name]], rows), 0, range(len(rows)))
            columns.append(plan.add_covariate(column))
    for row, patient in enumerate(patients):
        match = Match(
            id=patient.prediction_id,
            score=patient.measured_aq,
            values=[column[row] for column in columns],
            mask=MaskFile(patient.prediction_id, ""),
            marks=[],
            subgroup_cells={name: patient.cell(name) for name in choices.subgroups},
        )
        plan.add(match)
    return plan


def _require_stored(plan: Plan, patients: Sequence[RecordedPatient]) -> None:
    """Notes a fault for each column that the request names, and that no prediction has."""
    stored = {name_key(name): name for patient in patients for name in patient.covariates}
    named = [*plan.choices.subgroups, *(each.name for each in plan.choices.covariates if not plan.choices.coded)]
    has = ", ".join(map(quoted, stored.values())) or "none"
    plan.faults += [
        Notice("missing_column", f"No recorded patient has {quoted(name)}. Leave it out. Their covariates are: {has}.")
        for name in named
        if patients and name_key(name) not in stored
    ]
