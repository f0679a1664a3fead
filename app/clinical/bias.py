"""Whether a model's estimates are too high or too low for some patients, and for which.

It goes by mean errors in AQ points. The slope would not do, since it strays from 1 in any narrow cohort.
"""

from collections.abc import Sequence

import numpy as np

from app.errors import Notice
from app.schemas.models import PEOPLE_TO_RECALIBRATE, Bias

MIN_PEOPLE = 10
# A smaller mean error changes no decision, however sure it is.
_LEAST_POINTS = 5
# Four groups are tested, and monitoring tests them again at every look.
_SIGNIFICANCE_FOR_ALL, _SIGNIFICANCE_FOR_A_THIRD = 0.01, 0.002


def find_biases(errors: np.ndarray, volumes_ml: np.ndarray, people: np.ndarray | None = None) -> list[Bias]:
    """The clear mean errors: first that of all patients, and then that of the third by volume which is worst off.

    `errors` are measured minus predicted. A third is named only if it says more than the whole does.
    """
    if people is not None:
        _, person, counts = np.unique(people, return_inverse=True, return_counts=True)
        errors, volumes_ml = (np.bincount(person, values) / counts for values in (errors, volumes_ml))
    if len(errors) < MIN_PEOPLE:
        return []
    of_all = _bias_of(errors, _SIGNIFICANCE_FOR_ALL)
    small, large = (_two_digits(volume) for volume in np.quantile(volumes_ml, [1 / 3, 2 / 3]))
    thirds = [
        _bias_of(errors[volumes_ml <= small], _SIGNIFICANCE_FOR_A_THIRD, up_to_ml=small),
        _bias_of(errors[(small < volumes_ml) & (volumes_ml <= large)], _SIGNIFICANCE_FOR_A_THIRD, small, large),
        _bias_of(errors[volumes_ml > large], _SIGNIFICANCE_FOR_A_THIRD, over_ml=large),
    ]
    telling = [
        third for third in thirds if third and (not of_all or abs(third.points - of_all.points) >= _LEAST_POINTS)
    ]
    worst = max(telling, key=lambda third: abs(third.points), default=None)
    return [bias for bias in (of_all, worst) if bias]


def _two_digits(volume_ml: float) -> float:
    return float(f"{volume_ml:.2g}")


def _bias_of(
    errors: np.ndarray, significance: float, over_ml: float | None = None, up_to_ml: float | None = None
) -> Bias | None:
    """A group's mean error, if it is large enough to matter and a t test says that it is no chance."""
    n = len(errors)
    if n < MIN_PEOPLE or abs(errors.mean()) < _LEAST_POINTS:
        return None
    from scipy.special import stdtrit  # slow to import

    reach_of_chance = stdtrit(n - 1, 1 - significance / 2) * errors.std(ddof=1) / np.sqrt(n)
    if abs(errors.mean()) <= reach_of_chance:
        return None
    return Bias(points=round(float(errors.mean()), 1), n_people=n, over_ml=over_ml, up_to_ml=up_to_ml)


def in_words(biases: Sequence[Bias]) -> str:
    """Such as "7 points too low on average, and 18 points too low for lesions over 30 mL"."""
    return ", and ".join(f"{points_off(bias.points)} {_for_whom(bias)}" for bias in biases)


def points_off(mean_error: float) -> str:
    points = round(abs(mean_error))
    return f"{points} {'point' if points == 1 else 'points'} too {'low' if mean_error > 0 else 'high'}"


def _for_whom(bias: Bias) -> str:
    if bias.over_ml is None:
        return "on average" if bias.up_to_ml is None else f"for lesions up to {bias.up_to_ml:g} mL"
    if bias.up_to_ml is None:
        return f"for lesions over {bias.over_ml:g} mL"
    return f"for lesions of {bias.over_ml:g} to {bias.up_to_ml:g} mL"


def bias_warnings(biases: Sequence[Bias], n_people: int, can_be_recalibrated: bool) -> list[Notice]:
    if not biases:
        return []
    remedy = (
        f"Recalibrate the model to such patients, which takes {PEOPLE_TO_RECALIBRATE} with a measured AQ"
        if can_be_recalibrated
        else "This model's method can't be recalibrated, so train a model on such patients"
    )
    detail = f"For these {n_people} patients, the estimates from the lesion are {in_words(biases)}. {remedy}."
    return [Notice("miscalibrated", detail)]
