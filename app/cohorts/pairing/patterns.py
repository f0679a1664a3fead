"""Patterns such as `*_patient{id}`, by which a rule is both stated and set."""

import re
from collections.abc import Collection, Sequence

from app.cohorts.pairing.claims import Claim
from app.cohorts.pairing.ids import Key, id_key, is_number, number_in, steps_of

_WILDCARD = re.compile(r"(\*|\{id\})")


def pattern_for(beginnings: Sequence[str], depth: int) -> str:
    """The pattern for IDs that follow these texts, in the folder `depth` steps above the file."""
    general = {re.sub("[0-9]+", "*", text) for text in beginnings}
    if len(general) > 1:
        general = {re.sub(r"[^\W_]+", "*", beginnings[0])}
    return min(general) + "{id}*" + "/*" * depth


def claims_by_pattern(files: Sequence[str], known: Collection[Key], pattern: str) -> list[list[Claim]]:
    """Reads each file's ID by the user's pattern.

    If nothing else fits, IDs are compared by their number alone, so that P08 meets 008.
    """
    expressions = [_compile(step) for step in steps_of(pattern)]
    keys = [_id_in(steps_of(file), expressions) for file in files]
    if not any(key in known for key in keys):
        numbered = {number_in(key): key for key in known}
        if len(numbered) == len(known) and (all(map(is_number, known)) or all(map(is_number, filter(None, keys)))):
            keys = [numbered.get(number_in(key), ()) if number_in(key) else () for key in keys]
    return [[Claim(key, pattern)] if key else [] for key in keys]


def _compile(step: str) -> re.Pattern[str]:
    """Compiles the part of a pattern for one folder or file.

    Each wildcard stops at the first place that fits and never goes back, so no pattern can be slow.
    """
    first, *rest = _WILDCARD.split(step)
    expression = re.escape(first)
    for index in range(0, len(rest), 2):
        wildcard, literal, is_last = rest[index], re.escape(rest[index + 1]), index + 2 == len(rest)
        taken = ".*?" if wildcard == "*" else "(?P<id>.+?)" if literal or is_last else r"(?P<id>[^\W_]+)"
        expression += taken + literal if is_last else f"(?>{taken}{literal})"
    return re.compile(expression, re.DOTALL)


def _id_in(steps: list[str], expressions: list[re.Pattern[str]]) -> Key:
    found = [expression.fullmatch(step) for expression, step in zip(expressions[::-1], steps[::-1], strict=False)]
    if len(steps) < len(expressions) or not all(found):
        return ()
    return next((id_key(match["id"]) for match in found if match and match.lastgroup), ())
