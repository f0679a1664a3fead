"""Lesions on the side where a one-sided cohort has few."""

from collections import Counter
from collections.abc import Sequence

from app.errors import Notice
from app.lesions import Lesion

_RARE_SIDE_SHARE = 0.1
# Real masks of one hemisphere have up to 3% and 3.2 mL this far across the midline.
_MIDLINE_MARGIN_MM, _SUBSTANTIAL_SHARE, _SUBSTANTIAL_ML = 5, 0.1, 5


def rare_side(lesions: Sequence[Lesion]) -> str | None:
    """The side where a one-sided cohort has few lesions."""
    sides = Counter(lesion.side for lesion in lesions)
    return next((side for side in ("right", "left") if sides[side] < _RARE_SIDE_SHARE * len(lesions)), None)


def side_warnings(lesion: Lesion, rare: str | None) -> list[Notice]:
    only_on_the_usual_side = lesion.left_fraction == (1 if rare == "right" else 0)
    if rare is None or only_on_the_usual_side:
        return []
    if lesion.side == rare:
        detail = (
            f"The lesion lies mostly on the {rare}, where the training cohort has few lesions. The mask may be flipped "
            "left to right: check the side against the scan. If it is correct, the model knows little of such lesions."
        )
    elif (stray := lesion.volume_beyond_midline(rare, _MIDLINE_MARGIN_MM)) >= min(
        _SUBSTANTIAL_ML, _SUBSTANTIAL_SHARE * lesion.volume_ml
    ):
        detail = (
            f"The lesion is on both sides: {stray:.3g} mL lie on the {rare}, where the training cohort has few "
            "lesions. The model knows little of what that part does, so the patient may well be worse than predicted."
        )
    else:
        return []
    return [Notice("unusual_side", detail)]
