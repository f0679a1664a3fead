"""Which visit's optional scores go with each measured AQ, in a training or an evaluation."""

from collections.abc import Sequence

from app.cohorts.listing import listed
from app.cohorts.visits import Visits
from app.errors import InvalidInput, Notice


def rows_of_optional_scores(
    visits: Visits, scored: list[int], positions: Sequence[int]
) -> tuple[list[int], list[Notice]]:
    """For each row with an AQ, a row of the visit whose optional scores go with it.

    That is its own visit. Only where no AQ has such scores beside it can another visit be meant, as when early scores
    are to predict a later AQ. One patient's set is never put together from two visits.
    """
    own, others = [], []
    for row in scored:
        with_scores = visits.rows_with_values(visits.rows_of_patient(row), positions)
        own += [other for other in with_scores if visits.are_one_visit(row, other)]
        others.append([other for other in with_scores if not visits.are_one_visit(row, other)])
    if own:
        return scored, _only_at_other_visits(visits, own, [row for rows in others for row in rows], positions)
    for first, *more in filter(None, others):
        if second := next((row for row in more if not visits.are_one_visit(first, row)), None):
            raise InvalidInput.of_all([visits.twice(first, second, "One patient has optional scores at two visits")])
    if not (borrowed := [rows[0] for rows in others if rows]):
        return scored, []
    detail = (
        f"For {len(borrowed)} patients, the optional scores are from another visit than the AQ: from "
        f"{_names(visits, borrowed)}. If that is meant, a new patient's scores must be taken at that time too. If not, "
        "put each score in the row of its AQ."
    )
    sources = [rows[0] if rows else row for row, rows in zip(scored, others, strict=True)]
    return sources, [Notice("scores_of_other_visit", detail)]


def _only_at_other_visits(visits: Visits, own: list[int], others: list[int], positions: Sequence[int]) -> list[Notice]:
    unused = [
        at for at in positions if visits.rows_with_values(others, [at]) and not visits.rows_with_values(own, [at])
    ]
    if not unused:
        return []
    detail = (
        f"The scores in {listed([visits.table.header[at] for at in unused])} stand only at another visit than the AQ "
        f"and the other scores: at {_names(visits, others)}. They are not used, since a set of scores is of one day."
    )
    return [Notice("scores_of_other_visit", detail)]


def _names(visits: Visits, rows: list[int]) -> str:
    return listed(sorted({visits.names.texts[row] or "a repeated form" for row in rows}))
