"""Plain English for messages."""

from collections.abc import Sequence


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    """'a, b and c'."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {conjunction} {items[-1]}"
