"""From a text file's bytes to its text. Most tables don't say which encoding they have."""

import codecs
import re

from app.errors import Notice

_MARKED = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_WESTERN = ["cp1251", "koi8_r", "cp866", "cp1253", "gb18030", "big5", "cp932", "euc_jp", "cp949"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WORD_WITH_OTHER_SIGNS = re.compile(r"[A-Za-z]*[^\0-\x7f][A-Za-z\x80-\U0010ffff]*")
_AROUND_A_WORD, _WITHIN_A_WORD = "°±µ²³€£§…‘“”«»¿¡àéèÀÉ", "’´·×–—\xa0"
_WESTERN_LETTERS = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿœßšžðþ")
_LOOKED_AT = 1_000_000


def decode(data: bytes) -> tuple[str | None, list[Notice]]:
    """The text, or None if there is none, and a warning wherever letters may have been misread."""
    marked = [name for mark, name in _MARKED if data.startswith(mark)][:1]
    if not marked and b"\0" in data[:100]:
        marked = ["utf-16-be" if data[:100:2].count(0) > data[1:100:2].count(0) else "utf-16-le"]
    try:
        text, warnings = data.decode(marked[0] if marked else "utf-8"), list[Notice]()
    except UnicodeError:
        if marked:
            return None, []
        text, warnings = _guessed(data)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return (None, []) if re.search(r"[\x00-\x08]", text) else (text, warnings)


def _guessed(data: bytes) -> tuple[str, list[Notice]]:
    as_utf_8 = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(as_utf_8))
    if sum(not char.isascii() for char in as_utf_8[:_LOOKED_AT]) - strays >= 2 * strays:
        text = _STRAY_BYTE.sub(lambda found: _western(bytes([ord(found[0]) - 0xDC00])), as_utf_8)
        return text, [_warning(f"is in UTF-8, but for {strays} stray byte(s)")]
    western = _western(data)
    if all(map(_looks_western, _WORD_WITH_OTHER_SIGNS.findall(_without_long_words(western[:_LOOKED_AT])))):
        return western, []
    from charset_normalizer import from_bytes  # slow to import

    # Only the words that are not ASCII can tell, and a table's numbers would drown them.
    telling = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data[:_LOOKED_AT]))
    guess = from_bytes(telling, cp_isolation=_NOT_WESTERN).best()
    encoding = guess.encoding if guess else "cp1252"
    return data.decode(encoding, "replace"), [_warning(f"is not in UTF-8, and its code page was guessed as {encoding}")]


def _without_long_words(text: str) -> str:
    """Searching them would take quadratic time."""
    return re.sub(r"[A-Za-z]{40,}", "long", text)


def _western(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")


def _looks_western(word: str) -> bool:
    """In another script's code page, a word comes out as a run of accented letters and signs."""
    signs = [char for char in word.strip(_AROUND_A_WORD) if not char.isascii() and char not in _WITHIN_A_WORD]
    has_a_run = re.search(r"[^\0-\x7f]{3}", word) or (len(word) == 2 and not any(map(str.isascii, word)))
    are_letters = all(sign.lower() in _WESTERN_LETTERS for sign in signs)
    return not has_a_run and are_letters and 2 * len(signs) <= len(word)


def _warning(finding: str) -> Notice:
    detail = (
        f"The table {finding}. Its numbers are not affected, but an ID or a reference with letters beyond A to Z may "
        "be garbled. Check those, or save the table as CSV UTF-8 or as .xlsx."
    )
    return Notice("table_encoding", detail)
