"""Values of a covariate that can't be right, or that deserve a second look."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from app.cohorts.tables.cells import name_key

_CODE = re.compile(r"-?(9+|99+[6-8]|888+|777+)|-(9[6-8]|88|77|[1-9])")
_FENCE_IQRS, _GAP_SHARE = 2, 0.25
# On a rating scale, a jump of a few whole points means nothing.
_RATING_POINTS = 10
_UNKNOWN = re.compile(
    r"unk(nown)?|missing|unclear|unsure|un(specified|determined)|declined|refused|nk|nd|tbd|"
    r"(not|dont|no)(known?|recorded|reported|available|stated|specified|assessed|tested|done|data|answer)"
)


def missing_value_codes(values: Sequence[float]) -> list[float]:
    """Finds codes for a missing value, such as 999 far from all others, or −1 among values that can't be negative."""
    suspects = {value for value in set(values) if _CODE.fullmatch(f"{value:g}")}
    if len(others := set(values) - suspects) < 2:
        return []
    low, high = min(others), max(others)

    def is_evident(code: float) -> bool:
        ranges = 2 if 0 < code < 100 else 1  # 9 and 99 are often real
        is_impossible = code < 0 <= low and (code <= -9 or low > 5 or high > _RATING_POINTS)
        return is_impossible or max(low - code, code - high) > ranges * (high - low)

    return sorted(filter(is_evident, suspects))


def odd_values(values: Sequence[float]) -> list[float]:
    """Finds outliers: values well apart from the rest, and two interquartile ranges past a quartile on a log scale.

    The quartiles are those of the distinct values, so that many patients with one wrong value can't hide it.
    """
    distinct = np.unique(values)
    if len(distinct) < 5:
        return []
    logs = np.arcsinh(distinct)
    lower, upper = np.quantile(logs, [0.25, 0.75])
    reach = _FENCE_IQRS * (upper - lower)
    usual = distinct[(lower - reach <= logs) & (logs <= upper + reach)]
    gap = max(_GAP_SHARE * np.ptp(usual), 0 if (distinct % 1).any() else _RATING_POINTS)
    return distinct[(distinct < usual[0] - gap) | (distinct > usual[-1] + gap)].tolist()


def unknown_levels(levels: Sequence[str]) -> list[str]:
    """Finds the categories that only say that the value is not known."""
    return [level for level in levels if _UNKNOWN.fullmatch(name_key(level)) or not level.strip("?")]


def levels_spelt_twice(levels: Sequence[str]) -> list[tuple[str, str]]:
    """Finds pairs of categories of which one abbreviates the other, as F and female.

    Categories that differ only by a number, as "type" and "type II" do, are no such pair.
    """
    pairs = (sorted(pair, key=lambda level: len(name_key(level))) for pair in combinations(levels, 2))
    return [
        (short, long)
        for short, long in pairs
        if name_key(short)
        and name_key(long).startswith(name_key(short))
        and not re.fullmatch("[0-9iv]+", name_key(long).removeprefix(name_key(short)))
    ]
