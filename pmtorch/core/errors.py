"""The exception that bad input raises, and the words of its messages."""

import errno
import shutil
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The error that is raised for bad data, settings or arguments.

    Its message names the cause and the remedy. It is a `ValueError`. A command that meets it prints
    the message, and exits with the status 2.
    """


class OpenQuestions(InputError):
    """Questions about files, with a guess at each answer.

    `guesses` holds them as a command's settings, by their keys, and `call` as a line of Python.
    `remaining` is what is wrong even with them.
    """

    def __init__(
        self, questions: str, guesses: dict[str, str], call: str, remaining: str = ""
    ) -> None:
        super().__init__(questions, guesses, call, remaining)
        self.questions = questions
        self.guesses = guesses
        self.call = call
        self.remaining = remaining

    def __str__(self) -> str:
        return self.offering(f"A command would add {self.settings}\nThis call", self.call)

    @property
    def settings(self) -> str:
        """The guesses, as the last words of a command."""
        return " ".join(f"{key}={value}" for key, value in self.guesses.items())

    def offering(self, subject: str, line: str) -> str:
        """Return the message with a line to paste, which `subject` introduces."""
        left = f"\nWith those answers, this is left to put right: {self.remaining}"
        return (
            f"{self.questions}\n{subject} holds a guess at each answer. Check it, then run:\n"
            f"    {line}{left if self.remaining else ''}"
        )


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
