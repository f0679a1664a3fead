"""Joining a score table to mask files. No mask is opened yet, so this is quick enough to precede the 202."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from app.cohorts.cohort import Exclusion
from app.cohorts.covariate_columns import covariate_columns, read_covariate
from app.cohorts.covariates import Covariate
from app.cohorts.pairing.ids import id_key
from app.cohorts.pairing.siblings import session_in, set_aside
from app.cohorts.records import Records, pair_records
from app.cohorts.tables.cells import is_missing, to_number
from app.cohorts.tables.columns import FILE_NAMES, ID_NAMES, SCORE_NAMES, SESSION, Wanted
from app.cohorts.tables.table import Table, read_table
from app.errors import InvalidInput, Notice, quoted
from app.lesions.files import MaskFile
from app.limits import Limits

MIN_PATIENTS = 30
PATIENTS_PER_COVARIATE = 10


@dataclass(frozen=True)
class Choices:
    id_column: str | None = None
    score_column: str | None = None
    covariates: Sequence[Covariate] = ()
    # True for a stored model's covariates, whose coding is fixed. Otherwise it is found from the table.
    coded: bool = False
    min_patients: int = MIN_PATIENTS
    id_pattern: str | None = None


@dataclass(frozen=True)
class Match:
    id: str
    score: float
    values: list[float]  # NaN for an optional covariate that is missing
    mask: MaskFile


@dataclass
class Plan:
    choices: Choices
    id_column: str | None = None
    score_column: str | None = None
    pairing: dict[str, Any] | None = None
    covariates: list[Covariate] = field(default_factory=list)
    matches: list[Match] = field(default_factory=list)
    owners: dict[MaskFile, str] = field(default_factory=dict)
    excluded: list[Exclusion] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    faults: list[Notice] = field(default_factory=list)

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InvalidInput as error:
            self.faults += error.as_faults()

    def check_sufficient(self) -> None:
        """Notes a fault if the matched patients can't make a cohort."""
        matches, needed = self.matches, self.choices.min_patients
        if len(matches) < needed:
            one_of_each = list({item.reason: item for item in reversed(self.excluded)}.values())
            left_out = "; ".join(f"{quoted(item.id)}: {item.reason}" for item in one_of_each[:3])
            remedy = f"{len(self.excluded)} were left out, such as {left_out}." if left_out else "Add patients."
            detail = f"{len(matches)} patients have a mask and a score, and at least {needed} are needed. {remedy}"
            self.faults.append(Notice("too_few_patients", detail))
            return
        scores = {match.score for match in matches}
        if len(scores) == 1 or max(scores) <= 1:
            cause = "are all the same" if len(scores) == 1 else "all lie between 0 and 1"
            detail = f"The scores in {quoted(self.score_column)} {cause}. Give each patient's AQ, from 0 to 100."
            self.faults.append(Notice("invalid_score", detail))
        for position, covariate in enumerate(self.covariates):
            if (
                not (self.choices.coded or covariate.optional)
                and len({match.values[position] for match in matches}) == 1
            ):
                detail = f"Covariate {quoted(covariate.name)} is the same for every patient. Leave it out."
                self.faults.append(Notice("invalid_covariate", detail))


@dataclass(frozen=True)
class _Scored:
    """A record that has a mask and a score."""

    record: int
    row: int
    score: float
    mask: MaskFile


def id_and_score_columns(id_column: str | None, score_column: str | None) -> tuple[Wanted, Wanted]:
    return Wanted("id_column", id_column, ID_NAMES, [FILE_NAMES]), Wanted("score_column", score_column, SCORE_NAMES)


def plan_cohort(table_file: Path, masks: Sequence[MaskFile], choices: Choices, limits: Limits) -> Plan:
    """Goes on after a fault wherever it can, so that `faults` lists them all."""
    plan = Plan(choices)
    ids, scores = id_and_score_columns(choices.id_column, choices.score_column)
    with plan.noting_faults():
        _join(plan, read_table(table_file, [ids, scores], limits), ids, scores, masks)
    return plan


def _join(plan: Plan, table: Table, ids: Wanted, scores: Wanted, masks: Sequence[MaskFile]) -> None:
    records = score_at = None
    wanted = covariate_columns(table, plan.choices.covariates, plan.choices.coded)
    with plan.noting_faults():
        not_ids = [position for column in (scores, *wanted.values()) for position in column.positions(table)]
        records = pair_records(table, ids, plan.choices.id_pattern, [mask.name for mask in masks], not_ids)
        plan.id_column, plan.pairing = records.rule.column.name, records.rule.summary()
        plan.faults += [*records.rule.contradictions(), *records.faults()]
    with plan.noting_faults():
        plan.score_column = table.header[score_at := table.find(scores)]
    positions = {}
    for name, column in wanted.items():
        with plan.noting_faults():
            positions[name] = _covariate_position(plan, table, column)
    if records is not None and score_at is not None:
        _add_matches(plan, records, _find_scored(plan, records, score_at, masks), positions)
        if "ambiguous_match" not in {fault.code for fault in plan.faults}:
            plan.check_sufficient()


def _covariate_position(plan: Plan, table: Table, column: Wanted) -> int:
    if table.header[position := table.find(column)] in (plan.id_column, plan.score_column):
        raise InvalidInput(
            "invalid_covariate", f"{quoted(column.named)} is the ID or the score, and can't be a covariate too."
        )
    return position


def _find_scored(plan: Plan, records: Records, score_at: int, masks: Sequence[MaskFile]) -> list[_Scored]:
    table, rule, files_of = records.table, records.rule, records.files()
    unpaired = "its name doesn't fit `id_pattern`, or the table has no row for it"
    plan.excluded += [
        Exclusion(mask.name, unpaired if plan.choices.id_pattern else "no row in the table")
        for mask, claims in zip(masks, rule.claims, strict=True)
        if not claims
    ]
    paired_shapes = {_shape(rule.column.cells[record]) for record in files_of}
    sessions, found = SESSION.positions(table), []
    for record, rows in enumerate(records.rows):
        patient, own = rule.column.cells[record], [masks[file] for file in files_of.get(record, [])]
        scored = [row for row in rows if not is_missing(table.cell(row, score_at))]
        # A row of totals or means is no patient's, and may hold anything.
        if own or _shape(patient) in paired_shapes:
            plan.faults += filter(None, (_score_fault(table, row, score_at) for row in scored))
        if len(sessions) == 1:
            scored, own = _of_one_session(plan, {row: table.cell(row, sessions[0]) for row in scored}, own)
        mask = _the_mask(plan, patient, own)
        if is_missing(patient) or not id_key(patient):
            plan.excluded.append(Exclusion(f"row {table.rows[rows[0]][0]}", "no ID"))
        elif not scored or mask is None:
            plan.excluded.append(Exclusion(patient, "no mask" if scored else "no score"))
        elif len(scored) > 1:
            plan.faults.append(records.twice(scored[0], scored[1], patient, "One patient has two scores"))
        else:
            found.append(_Scored(record, scored[0], to_number(table.cell(scored[0], score_at)) or 0.0, mask))
    return found


def _shape(patient: str) -> tuple[str, ...]:
    return tuple("0" if token.isdigit() else token for token in id_key(patient))


def _score_fault(table: Table, row: int, score_at: int) -> Notice | None:
    (number, cells), cell = table.rows[row], table.cell(row, score_at)
    if (score := to_number(cell)) is not None and 0 <= score <= 100:
        return None
    detail = (
        f"Row {number} ({quoted(next(filter(None, cells)))}) has the score {quoted(cell)}. "
        "Give a number from 0 to 100, or leave the cell empty."
    )
    return Notice("invalid_score", detail)


def _of_one_session(plan: Plan, sessions: dict[int, str], own: list[MaskFile]) -> tuple[list[int], list[MaskFile]]:
    """The rows and masks of the sessions that have both. `sessions` has each scored row's."""
    of_row = {row: session_in(f"ses-{text.removeprefix('ses-')}") for row, text in sessions.items()}
    if not (shared := {session_in(mask.name) for mask in own} & set(of_row.values()) - {()}):
        return list(sessions), own
    others = [mask for mask in own if session_in(mask.name) not in shared]
    plan.excluded += [Exclusion(mask.name, "of a session without a score") for mask in others]
    return [row for row in sessions if of_row[row] in shared], [mask for mask in own if mask not in others]


def _the_mask(plan: Plan, patient: str, own: list[MaskFile]) -> MaskFile | None:
    reasons = set_aside([mask.name for mask in own]) if len(own) > 1 else {}
    plan.excluded += [Exclusion(name, reason) for name, reason in reasons.items()]
    kept = [mask for mask in own if mask.name not in reasons]
    if len(kept) > 1:
        names = " and ".join(quoted(mask.name) for mask in kept[:5])
        remedy = "Keep one, or give an `id_pattern` that only the right ones fit, such as '{id}_lesion'."
        plan.faults.append(Notice("duplicate_mask", f"{names} each match the ID {quoted(patient)}. {remedy}"))
    plan.owners |= dict.fromkeys(kept, patient)
    return kept[0] if kept else None


def _add_matches(plan: Plan, records: Records, scored: list[_Scored], positions: dict[str, int]) -> None:
    columns = []
    for covariate in plan.choices.covariates:
        if (position := positions.get(covariate.name)) is None:
            continue
        with plan.noting_faults():
            rows = [records.row_with(each.record, position, [each.row]) for each in scored]
            column = read_covariate(covariate, plan.choices.coded, records.table, position, rows)
            plan.covariates.append(column.covariate)
            plan.faults += column.faults
            plan.warnings += column.warnings
            columns.append(column.values)
    for index, each in enumerate(scored):
        patient, values = records.rule.column.cells[each.record], [column[index] for column in columns]
        if absent := [
            c.name for c, value in zip(plan.covariates, values, strict=True) if value is None and not c.optional
        ]:
            plan.excluded.append(Exclusion(patient, f"no value for {', '.join(absent)}"))
        else:
            plan.matches.append(
                Match(patient, each.score, [math.nan if value is None else value for value in values], each.mask)
            )
