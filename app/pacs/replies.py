"""Reading what the PACS answers."""

from typing import Any

from app.errors import AqError

Record = dict[str, Any]  # a data set in DICOM's JSON form, keyed by tags such as "00100020"

_FAILED_INSTANCES, _FAILURE_REASON = "00081198", "00081197"
_UNSTATED = 0
# DICOM's code for a duplicate, and Azure's.
ALREADY_STORED = (0x0111, 0xB00E)
# By the code, or else by its first byte.
_REASONS = {
    0x0110: "it failed while processing it",
    0x0122: "it does not accept this kind of object",
    0x0124: "this account may not store there",
    0xC122: "it does not accept the encoding",
    0xA7: "it is out of space or other resources",
    0xA9: "it finds the object invalid, or not of this study",
    0xC0: "it can't understand the object",
}


class PacsRefused(AqError):
    """The PACS answered, but not as it should."""

    status = 502


def bad_reply(cause: str) -> PacsRefused:
    return PacsRefused("pacs_failed", f"The PACS {cause}. Tell an admin, or export the scan and upload it.")


def values_of(record: object, tag: str) -> list[Any]:
    element = record.get(tag) if isinstance(record, dict) else None
    values = element.get("Value") if isinstance(element, dict) else None
    return values if isinstance(values, list) else []


def first_value(record: object, tag: str) -> Any:
    return next(iter(values_of(record, tag)), None)


def failure_reasons(receipt: object) -> list[int]:
    """The code for each instance that a store request did not store."""
    receipts = receipt if isinstance(receipt, list) else [receipt]
    given = [first_value(item, _FAILURE_REASON) for each in receipts for item in values_of(each, _FAILED_INSTANCES)]
    return [reason if isinstance(reason, int) else _UNSTATED for reason in given]


def explained(reason: int) -> str:
    words = _REASONS.get(reason) or _REASONS.get(reason >> 8) or "it has a reason of its own"
    return f"{words} (failure reason {reason:04X}, which is {reason} in decimal)"
