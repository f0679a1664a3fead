"""What in a file's or a folder's name could be an ID. Knows nothing of the table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache
from typing import NamedTuple

from app.cohorts.pairing.ids import TOKEN, Key, id_key, padded, steps_of

# Parts of a name that never say who the patient is: BIDS labels, contrasts, templates, dates and LINDA's file names.
_NEVER_AN_ID = re.compile(
    r"(?<![^\W_])((ses|run|acq|space|desc|res|task|rec|echo|label)-[^\W_]+|(ses|session|visit)_?[0-9]+"
    r"|t[12]w?|mni_?[0-9]+[a-z]*|[0-9](\.[0-9]+)?_?mm|prediction[123](?=_(template|native|prob))"
    r"|(19|20)[0-9]{2}[-.][01][0-9][-.][0-3][0-9]|[0-3][0-9][-.][0-3][0-9][-.](19|20)[0-9]{2})(?![^\W_])"
)
_MASK_WORDS = {"lesion", "lesions", "les", "mask", "lesionmask", "roi", "seg", "segmentation"}
# SPM and its toolboxes put a letter before the name for each processing step.
STEP_LETTERS = "wbsrm"
_SUBJECT = re.compile(f"[{STEP_LETTERS}]*sub(j|ject)?")
_PERSON = re.compile(f"[{STEP_LETTERS}]*(p|pt|pat|patient|participant|case|id|pid)")
_ASIDE = re.compile("v|ver|version|rev|rater|reader|site|cent(er|re)|batch|age|day|week|month|tp|thr|fwhm")
_LONGEST_KEY, _MOST_STEPS = 12, 6


class Label(Enum):
    """What the word before a number says that it counts."""

    SUBJECT = auto()
    PERSON = auto()
    NOTHING = auto()
    ASIDE = auto()


@dataclass(frozen=True)
class Number:
    key: Key
    label: Label
    word: str
    start: int
    runs_on: bool  # as in 3a, which is not 3


class Span(NamedTuple):
    """A part of a name that has letters or several tokens, and so is too particular to equal an ID by chance."""

    key: Key
    first: int
    last: int
    cut: str  # the whole first token, if step letters were taken off it
    is_subject: bool


@dataclass(frozen=True)
class Name:
    text: str
    key: Key
    numbers: list[Number]
    spans: list[Span]
    names_a_subject: bool


def parse_paths(paths: Sequence[str]) -> list[list[Name]]:
    """Splits each path into the file's name and then its folders, innermost first."""
    parse = cache(_parse)
    return [[parse(step) for step in reversed(steps_of(path))] for path in paths]


def _parse(text: str) -> Name:
    found = list(TOKEN.finditer(text))
    tokens = [padded(match.group()) for match in found]
    noise = [match.span() for match in _NEVER_AN_ID.finditer(text)]
    telling = [
        token not in _MASK_WORDS and not any(start <= match.start() < stop for start, stop in noise)
        for token, match in zip(tokens, found, strict=True)
    ]
    words = ["", *(token if token.isalpha() else "" for token in tokens)]
    labels = [_label(word) for word in words[: len(tokens)]]
    runs_on = [
        i + 1 < len(tokens) and found[i].end() == found[i + 1].start() and tokens[i + 1] not in _MASK_WORDS
        for i in range(len(tokens))
    ]

    def spans() -> Iterator[Span]:
        for first, token in enumerate(tokens):
            is_subject = labels[first] is Label.SUBJECT
            steps = 0 if any(telling[:first]) else len(token) - len(token.lstrip(STEP_LETTERS))
            cuts = range(min(steps, len(token) - 1, _MOST_STEPS) + 1)
            for last in range(first + (token.isdigit() and not is_subject), min(first + _LONGEST_KEY, len(tokens))):
                if not runs_on[last] and (any(telling[first : last + 1]) or not any(telling)):
                    for cut in cuts:
                        key = (token[cut:], *tokens[first + 1 : last + 1])
                        yield Span(key, first, last, token if cut else "", is_subject)

    numbers = [
        Number((token,), labels[i], words[i], found[i].start(), runs_on[i])
        for i, token in enumerate(tokens)
        if token.isdigit() and (telling[i] or labels[i] is Label.SUBJECT)
    ]
    return Name(text, id_key(text), numbers, list(spans()), Label.SUBJECT in labels)


@lru_cache(1000)
def _label(word: str) -> Label:
    patterns = {Label.SUBJECT: _SUBJECT, Label.PERSON: _PERSON, Label.ASIDE: _ASIDE}
    return next((label for label, pattern in patterns.items() if pattern.fullmatch(word)), Label.NOTHING)
