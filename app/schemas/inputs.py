"""A model's covariates as people read them: with a label, a unit and, for a bedside score, its scale."""

import re
from typing import NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from app.schemas.common import Incoming, Line

MAX_OPTIONAL = 4


class Description(NamedTuple):
    label: str
    unit: str | None = None
    maximum: float | None = None  # of a scale that begins at 0


# Three short parts of the Western Aphasia Battery. Its items are under copyright, and are never shown.
BEDSIDE_SCORES = {
    "word_fluency": Description("Word fluency", "points", 20),
    "sentence_completion": Description("Sentence completion", "points", 10),
    "responsive_speech": Description("Responsive speech", "points", 10),
}
_KNOWN = BEDSIDE_SCORES | {
    "age": Description("Age", "years"),
    "age_at_stroke": Description("Age at the stroke", "years"),
    "wab_days": Description("Time from the stroke to the test", "days"),
}
# Their usual spellings, in letters alone. "Fluency" by itself is another part of the WAB, with another scale.
_SPELLINGS = {
    "word_fluency": r"(word|wd|wrd)flu(ency)?",
    "sentence_completion": r"sent(ence)?comp(l|letion)?",
    "responsive_speech": r"resp(onsive|onse)?sp(eech|ch)?",
}
_WITH_AFFIXES = r"(wabr?)?(naming)?({})(wabr?)?(raw|score|total|points|pts)*((0|0to|outof|of|max)?{:g})?"
_BRACKET = re.compile(r"[(\[]([^(\[]*)[)\]]\s*$")
_UNIT_OR_RANGE = re.compile(
    r"(\d+ ?(-|–|to|\.\.) ?\d+|(/|out of|of|max\.?|maximum) ?\d+|100|%|percent|points?|pts|raw|score|total|range"
    r"|days|wab(-?r)?|aq|aphasia quotient|[ ,;:])+",
    re.IGNORECASE,
)
_ABBREVIATIONS = re.compile(r"\b(aq|wab|nihss)\b", re.IGNORECASE)


def describe(name: str) -> Description:
    """What is known of a covariate by its column's name. An unknown name is just written as words."""
    for known, description in _KNOWN.items():
        if _letters(known) == _letters(name):
            return description
    words = _ABBREVIATIONS.sub(lambda found: found[0].upper(), " ".join(name.replace("_", " ").split()) or name)
    return Description(words[:1].upper() + words[1:])


def without_unit(name: str) -> str:
    """A column's name without a unit or a range in brackets. Any other bracket, such as a time, means something."""
    bracket = _BRACKET.search(name[-100:])
    return name[: -len(bracket[0])] if bracket and _UNIT_OR_RANGE.fullmatch(bracket[1][:30]) else name


def bedside_score_in(name: str) -> str | None:
    """Which of `BEDSIDE_SCORES` a column's name stands for, in any of its usual spellings."""
    letters = _letters(without_unit(name))
    for score, spelling in _SPELLINGS.items():
        if re.fullmatch(_WITH_AFFIXES.format(spelling, BEDSIDE_SCORES[score].maximum), letters):
            return score
    return None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


class ModelInput(BaseModel):
    name: str = Field(description="Its key in a prediction's `covariates`.", examples=["age"])
    levels: list[str] | None = Field(description="The accepted texts, or null for a number.")
    lowest: float = Field(description="Of a number, the lowest in training.")
    highest: float = Field(description="Of a number, the highest in training.")
    optional: bool = Field(False, description="Whether a prediction may leave it out.")
    label: str = Field("", description="Its name for people to read. Always given.", examples=["Age"])
    unit: str | None = Field(None, description="For people to read.", examples=["years"])
    maximum: float | None = Field(None, description="For a bedside score, the top of its scale, which begins at 0.")

    @model_validator(mode="after")
    def _described(self) -> Self:
        """Here, so that models which were stored without labels have them too."""
        usual = describe(self.name)
        if not self.label:
            self.label, self.unit = usual.label, usual.unit or ("points" if self.maximum else None)
        self.maximum = (self.maximum or usual.maximum) if self.optional else None
        return self


class InputLabel(Incoming):
    """A field that is left out stays as it is."""

    name: Line = Field(description="Which of the model's `inputs` is meant.")
    label: Line = Field(default_factory=str, description="Its name for people to read.")
    unit: Line | None = Field(None, description="For people to read. Null removes it.")
