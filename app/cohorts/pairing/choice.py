"""Choosing among the rules that a table's columns offer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from app.cohorts.pairing.ids import id_key, is_number, number_in, steps_of
from app.cohorts.pairing.names import Name, parse_paths
from app.cohorts.pairing.rule import Column, Rule
from app.errors import InvalidInput, quoted

_SAMPLED_CELLS = 200
_MOST_RIVALS = 5
_DISTINCT_SHARE = 0.9
_FEW_FILES = 5


def choose_rule(
    files: Sequence[str], ids: Column, others: Sequence[Column], is_named: bool, pattern: str | None
) -> Rule:
    """Finds the one rule that pairs files with rows, or raises if two fit.

    `ids` has a usual name for IDs, or `is_named` by the user. `others` could hold them all the same.
    """
    paths = parse_paths(files)
    rule = Rule.given(ids, files, pattern) if pattern else Rule.found(ids, files, paths)
    if pattern and is_named:
        return rule
    rivals = sorted(_rivals(files, paths, others), key=lambda rival: (rival.is_by_name, rival.reach), reverse=True)
    if rivals and not (is_named or pattern) and _is_better(rivals[0], rule):
        rule, *rivals = rivals
    rule = next((rival for rival in rivals if _tells_rows_apart(rival, rule)), rule)
    for rival in rivals:
        if _fits_as_well(rival, rule) and (file := _disagreement(rule, rival)) is not None:
            raise _tie(rule, rival, file)
    return rule


def _is_better(rival: Rule, rule: Rule) -> bool:
    """Whether the rival should replace the rule: it pairs by whole names and not by bare numbers, and that matters."""
    matters = rival.reach > rule.reach or _disagreement(rule, rival) is not None
    return rival.is_by_name and not rule.is_by_name and 2 * rival.reach >= rule.reach and matters


def _tells_rows_apart(rival: Rule, rule: Rule) -> bool:
    """Whether it agrees on each file's patient, and also says which of that patient's rows the file belongs to."""
    both = [(set(_records_of(rival, file)), set(_records_of(rule, file))) for file in rule.pairs if file in rival.pairs]
    is_wide_enough = rival.reach * (2 if rival.is_by_name else 1) >= rule.reach
    return is_wide_enough and all(own <= wider for own, wider in both) and any(own < wider for own, wider in both)


def _fits_as_well(rival: Rule, rule: Rule) -> bool:
    if rival.is_by_name != rule.is_by_name:
        return rival.is_by_name
    # Any column of numbers may hold a few by chance.
    is_chance = not rival.is_by_name and rule.reach < _FEW_FILES and not counts_rows(rule.column)
    return 3 * rival.reach >= rule.reach and not is_chance


def _rivals(files: Sequence[str], paths: list[list[Name]], columns: Sequence[Column]) -> Iterator[Rule]:
    names = {name.text: name for path in paths for name in path}.values()
    present = {key for name in names for key in (name.key, *(part.key for part in [*name.spans, *name.numbers]))}  # type: ignore[attr-defined]

    def promise(column: Column) -> int:
        """How well a column seems to fit the files. It is judged on a sample, since there can be thousands."""
        sample = (
            column.cells[:: len(column.cells) // _SAMPLED_CELLS + 1] if len(files) > _SAMPLED_CELLS else column.cells
        )
        keys = {id_key(steps_of(cell)[-1]) for cell in set(sample)}
        return sum(2 * (key in present and not is_number(key)) + (number_in(key) in present) for key in keys)

    promising = {index: promise(column) for index, column in enumerate(columns) if _could_be_ids(column)}
    for index in sorted(filter(promising.get, promising), key=promising.__getitem__, reverse=True)[:_MOST_RIVALS]:
        column = columns[index]
        rule = Rule.found(column, files, paths)
        if 2 * rule.reach < len(files) and not any(map(is_number, column.records)):  # P08 may be the file 008
            numbers = replace(column, cells=["".join(number_in(id_key(cell))).lstrip("0") for cell in column.cells])
            rule = max(rule, Rule.found(numbers, files, paths), key=lambda each: each.reach)
        if rule.reach and (rule.is_by_name or not counts_rows(rule.column)):
            yield rule


def _could_be_ids(column: Column) -> bool:
    """Whether a column could hold IDs: hardly any two patients have the same value in it."""
    owners = column.patients or range(len(column.cells))
    filled = {(cell, patient) for cell, patient in zip(column.cells, owners, strict=True) if cell}
    return len({cell for cell, _ in filled}) >= _DISTINCT_SHARE * len(filled) > 0


def counts_rows(column: Column) -> bool:
    numbers = [int(cell) for cell, _ in groupby(column.cells) if cell.isascii() and cell.isdigit() and len(cell) < 10]
    return bool(numbers) and numbers[0] <= 1 and all(second == first + 1 for first, second in pairwise(numbers))


def _records_of(rule: Rule, file: int) -> list[int]:
    return [record for claim in rule.claims[file] for record in rule.column.records.get(claim.key, [])]


def _disagreement(rule: Rule, rival: Rule) -> int | None:
    """A file that the rival would give to another row, or to none while the rule merely counts rows."""
    merely_counts = counts_rows(rule.column)

    def differs(file: int) -> bool:
        ours, theirs = set(_records_of(rule, file)), set(_records_of(rival, file))
        is_torn = len(rival.claims[file]) > 1 and not theirs <= ours
        return ours.isdisjoint(theirs) or (merely_counts and is_torn)

    different = list(filter(differs, rule.pairs))
    contested = [file for file in different if rival.claims[file]]
    return next(iter(contested or (different if merely_counts else [])), None)


def _tie(rule: Rule, rival: Rule, file: int) -> InvalidInput:
    ours, *_ = _records_of(rule, file)
    theirs = next((f"the row {quoted(rule.column.cells[r])}" for r in _records_of(rival, file) if r != ours), "no row")
    return InvalidInput(
        "ambiguous_match",
        f"Two rules fit and pair differently. If {rule.describe()}, {quoted(rule.files[file])} belongs to the row "
        f"{quoted(rule.column.cells[ours])}. If {rival.describe()}, it belongs to {theirs}. Name the right column in "
        "`id_column`, and say in `id_pattern` where its IDs stand, such as '{id}*'.",
    )
