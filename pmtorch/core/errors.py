"""The one exception that bad input raises."""

import errno
import shutil
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; a command exits with 2 on it."""


def is_full_disk(error: BaseException) -> bool:
    """Say whether a write failed for want of room: on the disk, in a quota, or in one file."""
    codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if isinstance(error, shutil.Error):  # a copied folder's errors come as text
        return any(f"[Errno {code}]" in str(error) for code in codes)
    return isinstance(error, OSError) and error.errno in codes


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
