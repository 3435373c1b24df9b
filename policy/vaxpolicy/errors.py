"""The two ways in which a question goes unanswered."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class NoHorizonError(InputError):
    """The model is sound, but has no long run to be judged in."""


class NoAnswerError(RuntimeError):
    """The input is valid, but no answer passed its check."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = list(known)
    nearest = [n for n in names if n.casefold() == name.casefold()] or get_close_matches(name, names, 1, 0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(names)}." if names else "There is none to choose from."


def listing(names: Iterable[object], most: int = 30) -> str:
    shown = [str(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
