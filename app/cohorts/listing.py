"""Names in a message."""

from collections.abc import Sequence

from app.errors import quoted

_MOST_NAMED = 10


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return ", ".join(map(quoted, names[:_MOST_NAMED])) + more
