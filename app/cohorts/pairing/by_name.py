"""IDs that stand whole in a file's name or a folder's: those with letters or several parts, or after `sub-`."""

from collections import defaultdict
from collections.abc import Collection

from app.cohorts.pairing.claims import IN_FOLDER, IN_NAME, Claim
from app.cohorts.pairing.ids import Key, is_number
from app.cohorts.pairing.names import STEP_LETTERS, Label, Name

_RARE_SHARE = 0.2


def claims_by_name(paths: list[list[Name]], known: Collection[Key]) -> list[list[Claim]]:
    claims = _claims(paths, known, past_step_letters=True)
    # If few files have an ID, the rare WP2 is somebody's initials, and not P2 after a processing step.
    is_rare = 0 < sum(map(bool, claims)) < _RARE_SHARE * len(paths)
    return _claims(paths, known, past_step_letters=False) if is_rare else claims


def _claims(paths: list[list[Name]], known: Collection[Key], past_step_letters: bool) -> list[list[Claim]]:
    prefixes = {key[0] for key in known if len(key) > 1 and key[0].isalpha()}
    has_numbers = any(map(is_number, known))
    found: dict[str, list[Key]] = {}
    for name in (name for path in paths for name in path):
        if name.text not in found:
            found[name.text] = _ids_in(name, known, prefixes, has_numbers, past_step_letters)

    def folder(path: list[Name], depth: int) -> tuple[str, ...]:
        return tuple(name.text for name in path[depth:])

    below: dict[tuple[str, ...], set[Key]] = defaultdict(set)
    for path in paths:
        for depth in range(1, len(path)):
            below[folder(path, depth)].update(key for name in path[:depth] for key in found[name.text])
    # A folder that holds several patients, such as a site's, is nobody's.
    return [
        [
            Claim(key, IN_FOLDER if depth else IN_NAME)
            for depth, name in enumerate(path)
            if not depth or len(below[folder(path, depth)]) < 2
            for key in found[name.text]
        ]
        for path in paths
    ]


def _ids_in(
    name: Name, known: Collection[Key], prefixes: set[str], has_numbers: bool, past_step_letters: bool
) -> list[Key]:
    if name.key in known and not is_number(name.key):
        return [name.key]
    # Where some IDs begin with mp, mp07 is not p07 after a processing step.
    spans = [span for span in name.spans if span.key in known and span.cut not in prefixes]
    look_alikes = _look_alikes(name, prefixes, has_numbers)
    if not past_step_letters or any(key[0] in prefixes for key in look_alikes):
        spans = [span for span in spans if not span.cut]
    spans = [span for span in spans if span.is_subject] or spans
    if not spans:
        return look_alikes
    return [
        span.key
        for index, span in enumerate(spans)
        if not any(
            other.first <= span.first and span.last <= other.last and (len(other.key) > len(span.key) or rank < index)
            for rank, other in enumerate(spans)
        )
    ]


def _look_alikes(name: Name, prefixes: set[str], has_numbers: bool) -> list[Key]:
    """Finds the parts of a name that are written like the table's IDs, whether or not the table has them.

    They keep the file of a patient without a row from going to the patient whom its folder is named after.
    """
    return [
        (number.word, *number.key)
        for number in name.numbers
        if (has_numbers and number.label is Label.SUBJECT) or {number.word, number.word.lstrip(STEP_LETTERS)} & prefixes
    ]
