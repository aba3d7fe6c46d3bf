"""Notes on how some places were described, which add up over the parts of a map."""

from collections.abc import Iterable
from typing import NamedTuple

from pmtorch.core.errors import counted


class Note(NamedTuple):
    """A sentence, or the origin of a `covariate`.

    `counting` follows the text if any were `found`. It may name `{places}`, which is their
    count with its noun, and `{share}`, which is the count over the `total`.
    """

    text: str
    covariate: str | None = None
    counting: str = ""
    found: int = 0
    total: int = 0


def worded(notes: Iterable[Note], noun: str) -> list[str]:
    """Return each note once, with its counts added up. Covariates of one origin share a note."""
    sums: dict[Note, tuple[int, int]] = {}
    for note in notes:
        key = note._replace(found=0, total=0)
        count, total = sums.get(key, (0, 0))
        sums[key] = count + note.found, total + note.total
    covariates: dict[str, list[str]] = {}
    for note, (count, total) in sums.items():
        text = note.text
        if count:
            text += note.counting.format(places=counted(count, noun), share=count / max(total, 1))
        names = covariates.setdefault(text, [])
        if note.covariate:
            names.append(note.covariate)
    return [
        f"The {noun}s' {', '.join(names)}: {text}" if names else text
        for text, names in covariates.items()
    ]
