"""The error that bad input raises, and help for wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that Titra cannot use. The message names the place, the cause and the remedy."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the valid choice nearest to a misspelt word, or lists them all."""
    names = list(choices)
    nearest = get_close_matches(word, names, n=1, cutoff=0.6) or [
        name for name in names if word and name.lower().startswith(word.lower())
    ]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"Choose from: {shown}." if names else "There is none to choose from."
