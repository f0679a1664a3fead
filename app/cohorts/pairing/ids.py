"""IDs as they are compared."""

import re
import unicodedata

Key = tuple[str, ...]

TOKEN = re.compile(r"[^\W\d_]+|[0-9]+")
EXTENSION = re.compile(r"(\.(nii|gz|voi|mgz|mgh|nrrd|nhdr|mha|mhd|seg|hdr|img|zip|tar|tgz))+$")


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def padded(token: str) -> str:
    """Pads a number with zeros, so that 7 equals 007 and sorts before 10."""
    return token.lstrip("0").zfill(24) if token.isascii() and token.isdigit() else token


def id_key(text: str) -> Key:
    """What is left of an ID without its letter case, spaces, punctuation, leading zeros and BIDS prefix."""
    plain = re.sub(r"^([0-9]+)[.,]0+$", r"\1", EXTENSION.sub("", folded(text)))
    tokens = tuple(map(padded, TOKEN.findall(plain)))
    return tokens[1:] if len(tokens) > 1 and tokens[0] == "sub" else tokens


def is_number(key: Key) -> bool:
    return len(key) == 1 and key[0].isdigit()


def number_in(key: Key) -> Key:
    """An ID's one number, or nothing if it has none or several."""
    numbers = tuple(token for token in key if token.isdigit())
    return numbers if len(numbers) == 1 else ()


def steps_of(path: str) -> list[str]:
    """A path's folders and its file's name, without extensions."""
    return [EXTENSION.sub("", step)[:255] for step in re.split(r"[/\\]+", folded(path))[-8:]]
