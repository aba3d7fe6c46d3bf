"""The one exception that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; a command exits with 2 on it."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a mistyped `word`: the closest choice, if one is close, and all of them."""
    known = sorted(choices)
    close = get_close_matches(word, known, n=1)
    guess = f"Did you mean {close[0]}? " if close else ""
    return f"{guess}The choices are: {', '.join(known)}."


def some(names: Iterable[object], limit: int = 5) -> str:
    """The first few of `names`, for a message."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def counted(number: float, noun: str) -> str:
    """1 cell, 1,200 cells."""
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"
