"""Joins a score table to mask files. No mask is opened yet, so this is quick enough to precede the 202."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from app.cohorts.cohort import ExcludedItem
from app.cohorts.covariate_columns import covariate_columns, read_covariate, unused_columns
from app.cohorts.left_out import rows_left_out
from app.cohorts.optional_scores import rows_of_optional_scores
from app.cohorts.pairing.ids import id_key
from app.cohorts.pairing.siblings import set_aside
from app.cohorts.people import Mark, marks_in_names
from app.cohorts.plan import Choices, Match, Plan
from app.cohorts.records import Records, pair_records
from app.cohorts.scales import rows_on_another_scale, scale_faults
from app.cohorts.score_column import find_score_column, score_fault
from app.cohorts.tables.cells import is_missing, name_key, to_number
from app.cohorts.tables.columns import FILE_NAMES, ID_NAMES, PERSON_NAMES, SCORE_NAMES, UNNAMED, Wanted
from app.cohorts.tables.table import Table, read_table
from app.cohorts.visits import Visits
from app.errors import InvalidInput, Notice, quoted
from app.lesions.files import MaskFile
from app.system.limits import Limits

_OTHER_VISIT = "of a visit without a score; to pair it all the same, remove the table's column of visits"


@dataclass(frozen=True)
class _Scored:
    """A row that has a mask and a score."""

    id: str
    row: int
    score: float
    mask: MaskFile


def id_and_score_columns(id_column: str | None, score_column: str | None) -> tuple[Wanted, Wanted]:
    ids = Wanted("id_column", id_column, ID_NAMES, [FILE_NAMES, UNNAMED])
    return ids, Wanted("score_column", score_column, SCORE_NAMES)


def plan_cohort(table_file: Path, masks: Sequence[MaskFile], choices: Choices, limits: Limits) -> Plan:
    """Goes on after a fault wherever it can, so that `faults` lists them all."""
    plan = Plan(choices)
    ids, scores = id_and_score_columns(choices.id_column, choices.score_column)
    with plan.noting_faults():
        _join(plan, read_table(table_file, [ids, scores], limits), ids, scores, masks)
    return plan


def _join(plan: Plan, table: Table, ids: Wanted, scores: Wanted, masks: Sequence[MaskFile]) -> None:
    records, left_out = None, dict[int, str]()
    wanted = covariate_columns(table, plan.choices.covariates, plan.choices.coded)
    covariates_at = [position for column in wanted.values() for position in column.positions(table)]
    score_at, score_faults, warnings = find_score_column(table, scores, covariates_at)
    with plan.noting_faults():
        not_ids, names = [*scores.positions(table), *covariates_at], [mask.name for mask in masks]
        records = pair_records(table, ids, plan.choices.id_pattern, names, not_ids, score_at)
        plan.id_column, plan.pairing = records.rule.column.name, records.rule.summary()
        left_out, on_rows = rows_left_out(records.visits)
        warnings += on_rows
        plan.faults += [*records.rule.contradictions(), *records.faults(left_out)]
    plan.faults += score_faults
    plan.warnings += [*table.warnings, *warnings]
    plan.score_column = None if score_at is None else table.header[score_at]
    positions = {}
    for name, column in wanted.items():
        with plan.noting_faults():
            positions[name] = _covariate_position(plan, table, column)
    subgroups_at = {}
    for name in plan.choices.subgroups:
        with plan.noting_faults():
            subgroups_at[name] = _subgroup_position(plan, table, name)
    if records is not None and score_at is not None:
        not_found = [each.name for each in plan.choices.covariates if each.name not in wanted]
        used = {records.rule.column.position, score_at, *positions.values(), *subgroups_at.values()}
        plan.warnings += unused_columns(table, not_found, {*used, *ids.positions(table)})
        scored = list(_find_scored(plan, records, score_at, masks, left_out))
        _add_matches(plan, records.visits, scored, positions, subgroups_at)
        if "ambiguous_match" not in {fault.code for fault in plan.faults}:
            plan.check_sufficient()


def _covariate_position(plan: Plan, table: Table, column: Wanted) -> int:
    if table.header[position := table.find(column)] in (plan.id_column, plan.score_column):
        raise InvalidInput(
            "invalid_covariate", f"{quoted(column.named)} is the ID or the score, and can't be a covariate too."
        )
    return position


def _subgroup_position(plan: Plan, table: Table, name: str) -> int:
    position = table.find(Wanted("subgroups", name))
    if table.header[position] in (plan.id_column, plan.score_column):
        raise InvalidInput(
            "invalid_field", f"Field `subgroups`: {quoted(name)} is the ID or the score. Name another column."
        )
    return position


def _find_scored(
    plan: Plan, records: Records, score_at: int, masks: Sequence[MaskFile], left_out: dict[int, str]
) -> Iterator[_Scored]:
    visits, column, files_of = records.visits, records.rule.column, records.files()
    table = visits.table
    unpaired = "its name doesn't fit `id_pattern`, or the table has no row for it"
    plan.excluded += [
        ExcludedItem(mask.name, unpaired if plan.choices.id_pattern else "no row in the table")
        for mask, claims in zip(masks, records.rule.claims, strict=True)
        if not claims
    ]
    key_of = {row: key for key, rows in column.records.items() for row in rows}
    paired_shapes = set(map(_shape, files_of))
    for first, patient in enumerate(column.cells):
        if (key := key_of.get(first)) is None:
            if visits.patient_of(first) == first or not is_missing(table.cell(first, score_at)):
                plan.excluded.append(ExcludedItem(f"row {table.rows[first][0]}", "no ID"))
            continue
        if first != (rows := column.records[key])[0]:
            continue
        with_score = [row for row in rows if not is_missing(table.cell(row, score_at))]
        scored, own = (
            [row for row in with_score if row not in left_out],
            [masks[file] for file in files_of.get(key, [])],
        )
        # A row of totals or means is no patient's, and may hold anything.
        if own or _shape(key) in paired_shapes:
            plan.faults += filter(None, (score_fault(table, row, score_at) for row in scored))
        if not scored or not own:
            plan.owners |= dict.fromkeys(own, patient)
            reason = "no mask" if scored else left_out[with_score[0]] if with_score else "no score"
            plan.excluded.append(ExcludedItem(patient, reason))
            continue
        pairs = _pair_visits(plan, visits, patient, scored, own)
        for row, mask in pairs:
            name = f"{patient} ({visits.names.texts[row]})" if len(pairs) > 1 else patient
            yield _Scored(name, row, to_number(table.cell(row, score_at)) or 0.0, mask)


def _shape(key: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("0" if token.isdigit() else token for token in key)


def _pair_visits(
    plan: Plan, visits: Visits, patient: str, scored: list[int], own: list[MaskFile]
) -> list[tuple[int, MaskFile]]:
    """Each of one patient's scored rows with the mask of its visit."""
    visit_of = {mask: visits.names.visit_in(mask.name) for mask in own}
    fitting = {row: [mask for mask in own if visits.names.is_at(row, visit_of[mask])] for row in scored}
    elsewhere = [mask for mask in own if not any(mask in found for found in fitting.values())]
    plan.excluded += [ExcludedItem(mask.name, _OTHER_VISIT) for mask in elsewhere]
    row_of: dict[MaskFile, int] = {}
    for row, found in fitting.items():
        if not found:
            plan.excluded.append(ExcludedItem(patient, f"no mask of the visit {quoted(visits.names.texts[row])}"))
            continue
        earlier = row_of.setdefault(_the_mask(plan, patient, found, visits.table.rows[row][1]), row)
        if earlier != row:
            if visits.patient_of(earlier) == visits.patient_of(row):  # otherwise the ID is reported as standing twice
                plan.faults.append(visits.twice(earlier, row, "One patient has two scores"))
            break
    return [(row, mask) for mask, row in row_of.items()]


def _the_mask(plan: Plan, patient: str, own: list[MaskFile], cells: list[str]) -> MaskFile:
    reasons = set_aside([mask.name for mask in own], cells) if len(own) > 1 else {}
    plan.excluded += [ExcludedItem(name, reason) for name, reason in reasons.items()]
    kept = [mask for mask in own if mask.name not in reasons]
    if len(kept) > 1 and kept[0] not in plan.owners:
        names = " and ".join(quoted(mask.name) for mask in kept[:5])
        remedy = "Keep one, or give an `id_pattern` that only the right ones fit, such as '{id}_lesion'."
        plan.faults.append(Notice("duplicate_mask", f"{names} each match the ID {quoted(patient)}. {remedy}"))
    plan.owners |= dict.fromkeys(kept, patient)
    return kept[0]


def _add_matches(
    plan: Plan, visits: Visits, scored: list[_Scored], positions: dict[str, int], subgroups_at: dict[str, int]
) -> None:
    columns, covariates = [], plan.choices.covariates
    optional_at = [positions[each.name] for each in covariates if each.optional and each.name in positions]
    rows_with_scores = [each.row for each in scored]
    with plan.noting_faults():
        rows_with_scores, warnings = rows_of_optional_scores(visits, rows_with_scores, optional_at)
        plan.warnings += warnings
    used_rows: set[int] = set()
    for covariate in covariates:
        if (position := positions.get(covariate.name)) is None:
            continue
        with plan.noting_faults():
            if covariate.optional:
                rows = [visits.source_at_the_visit(row, position) for row in rows_with_scores]
                used_rows.update(rows)
            else:
                rows = [visits.source(each.row, position) for each in scored]
            column = read_covariate(covariate, plan.choices.coded, visits.table, position, rows)
            columns.append(plan.add_covariate(column))
    plan.faults += scale_faults(rows_on_another_scale(visits.table, covariates, positions), used_rows)
    subgroup_columns = {name: visits.cells(position) for name, position in subgroups_at.items()}
    for index, (each, marks) in enumerate(zip(scored, _marks(plan, visits, scored), strict=True)):
        subgroup_cells = {name: cells[each.row] for name, cells in subgroup_columns.items()}
        values = [column[index] for column in columns]
        plan.add(Match(each.id, each.score, values, each.mask, marks, subgroup_cells))


def _marks(plan: Plan, visits: Visits, scored: list[_Scored]) -> list[list[Mark]]:
    """What tells each row's person: `person_column` alone, or else the names and the columns of IDs."""
    table, named = visits.table, plan.choices.person_column
    marks = [[] if named else marks_in_names(each.id, each.mask.name) for each in scored]
    positions = [at for at, name in enumerate(table.header) if name_key(name) in PERSON_NAMES and not named]
    if named:
        with plan.noting_faults():
            positions = [table.find(Wanted("person_column", named))]
    for position in positions:
        cells = visits.cells(position)
        keys = [() if is_missing(cells[each.row]) else id_key(cells[each.row]) for each in scored]
        for own, key in zip(marks, keys, strict=True):
            own += [Mark(f"the column {quoted(table.header[position])}", key, bool(named))] if key else []
    return marks
