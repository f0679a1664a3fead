"""The list of patients: one row for each, by their latest visit. A result without a patient is a row of its own."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, case, func, select, true, tuple_

from app.store.records import identity
from app.store.records.schema import prediction_index as index

Order = Literal["patient", "date", "aq", "measured", "volume"]


@dataclass(frozen=True)
class Query:
    search: str = ""
    only_in_doubt: bool = False
    only_unmeasured: bool = False
    only_without_patient: bool = False
    order: Order = "date"
    descending: bool = True


class Entry(NamedTuple):
    prediction_id: str
    patient_id: str | None
    n_visits: int
    measured_aq: float | None  # the latest, of whichever visit


def page(connection: Connection, wanted: Query, owner: str | None, offset: int, limit: int) -> list[Entry]:
    other = index.alias("other")

    def visible(table: FromClause) -> list[ColumnElement[bool]]:
        return [table.c.is_latest == true(), *([table.c.owner == owner] if owner else [])]

    of_this_person = [other.c.person == index.c.person, *visible(other)]
    is_later = tuple_(other.c.assessed_on, other.c.visit_id) > tuple_(index.c.assessed_on, index.c.visit_id)
    measured = select(other.c.measured_aq).where(*of_this_person, other.c.measured_aq.is_not(None))
    latest_aq = measured.order_by(other.c.assessed_on.desc(), other.c.visit_id.desc()).limit(1).scalar_subquery()
    n_visits = select(func.count()).where(*of_this_person).scalar_subquery()

    conditions = [*visible(index), *_filters(wanted)]
    conditions.append(~select(other.c.person).where(*of_this_person, is_later).exists())
    if wanted.only_unmeasured:
        conditions.append(~measured.exists())
    keys: dict[Order, ColumnElement[Any]] = {
        "patient": index.c.folded_ref,
        "date": index.c.assessed_on,
        "aq": case((~index.c.in_doubt, index.c.aq)),  # the order must not give away a number that is withheld
        "measured": latest_aq,
        "volume": index.c.volume_ml,
    }
    order = [each.desc() if wanted.descending else each.asc() for each in (keys[wanted.order], index.c.visit_id)]
    chosen = select(index.c.id).where(*conditions).order_by(order[0].nulls_last(), order[1])
    ids = connection.scalars(chosen.offset(offset).limit(limit)).all()
    # Asked apart, so that the visits are counted for one page alone.
    details = select(index.c.id, index.c.patient_id, n_visits, latest_aq).where(index.c.id.in_(ids))
    entries = {row.id: Entry(*row) for row in connection.execute(details)}
    return [entries[prediction_id] for prediction_id in ids]


def _filters(wanted: Query) -> list[ColumnElement[bool]]:
    conditions: list[ColumnElement[bool]] = []
    if identity.is_id(wanted.search):  # a report and a note name their prediction, even where they have no reference
        named = index.alias("named")
        person = select(named.c.person).where(named.c.id == wanted.search).scalar_subquery()
        conditions.append((index.c.person == person) | (index.c.folded_ref == wanted.search))
    elif wanted.search:
        conditions.append(index.c.folded_ref.contains(wanted.search.casefold(), autoescape=True))
    if wanted.only_in_doubt:
        conditions.append(index.c.in_doubt)
    if wanted.only_without_patient:
        conditions.append(index.c.patient_id.is_(None))
    return conditions
