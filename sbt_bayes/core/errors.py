"""The one error that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class MissingData(InputError):
    """A setting asks for data that the folder lacks."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    choices = sorted(known)
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return (
        f"Did you mean '{by_lower[close[0]]}'?" if close else f"Use one of: {', '.join(choices)}."
    )
