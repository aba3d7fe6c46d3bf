"""Finding the stations that one file names in another file's list."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pmtorch.io.text.columns import candidates, find
from pmtorch.io.text.names import SENSOR_NAMES, key, words
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import Table


def folded(name: str) -> str:
    """What two spellings of one station's name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _loose(name: str) -> str:
    # A spreadsheet turns the code 007 into 7, and R turns DE AMICIS into DE.AMICIS.
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return number[1] if number else words(name) or name


def match(names: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The position of each name in `known`, or -1. A looser match counts only if it is unique."""
    known, found = list(known), np.full(len(names), -1)
    forms: list[Callable[[str], str]] = [str, folded, _loose]
    for form in forms:
        if (found >= 0).all():
            break
        spellings = Counter(map(form, set(known)))
        first = {form(name): at for at, name in reversed(list(enumerate(known))) if name}
        rivals = Counter(map(form, set(map(folded, names)))) if form is _loose else Counter()
        for at in np.flatnonzero(found < 0).tolist():
            text = form(names[at])
            if (form is folded or spellings[text] == 1) and rivals[text] < 2:
                found[at] = first.get(text, -1)
    return found


def unified(names: Sequence[str]) -> list[str]:
    """Each name in the first spelling that it has among `names`."""
    first: dict[str, str] = {}
    return [first.setdefault(folded(name), " ".join(name.split())) for name in names]


@dataclass
class Registry:
    """A list of stations or of their sensors, a row for each.

    `keys` holds each column by which a row can be named. `about` holds the row's `station`, and
    for a sensor what it measures (`label`) and its `unit`. Stations are named by `column`, which
    the first file that is looked up settles: they keep the names that the readings use.
    """

    keys: dict[str, list[str]]
    about: pd.DataFrame
    column: str
    settled: bool = False

    @classmethod
    def of(cls, table: Table, rules: Rules) -> Self:
        own = rules.columns.model_copy(update={"station": []})
        groups = candidates(table, "station", rules.columns) + candidates(table, "station", own)
        groups = groups or [table.columns[:1]]
        keys = {column: table.text(column).tolist() for group in groups for column in group}
        about = pd.DataFrame({"label": "", "unit": ""}, range(len(table.cells)))
        sensors = [column for column in keys if key(column) in SENSOR_NAMES]
        if sensors:
            label = find(table, "pollutant", rules.columns) or find(table, "type", rules.columns)
            for name, column in (("label", label), ("unit", find(table, "unit", rules.columns))):
                about[name] = table.text(column) if column else ""
        stations = next((group for group in groups if group[0] not in sensors), groups[0])
        column = stations[0]
        return cls(keys, about.assign(station=unified(keys[column])), column)

    @classmethod
    def naming(cls, stations: Sequence[str]) -> Self:
        about = pd.DataFrame({"station": list(stations), "label": "", "unit": ""})
        return cls({"station": list(stations)}, about, "station", settled=True)

    @property
    def stations(self) -> np.ndarray:
        """The station of each row."""
        return self.about["station"].to_numpy(object)

    def count(self, names: Sequence[str]) -> int:
        """How many of `names` it knows."""
        return max(int((match(names, known) >= 0).sum()) for known in self.keys.values())

    def look_up(self, names: Sequence[str], column: str) -> pd.DataFrame:
        """The row of `about` for each name in a file's `column`; NaN for an unknown one."""
        found = {own: match(names, known) for own, known in self.keys.items()}

        def fit(own: str) -> tuple[bool, int]:
            count = int((found[own] >= 0).sum())
            return key(own) == key(column) and count > 0, count

        best = max(found, key=fit)
        by_sensor = key(best) in SENSOR_NAMES
        if not by_sensor and not self.settled:
            self.about["station"], self.column = unified(self.keys[best]), best
        self.settled = True
        about = self.about if by_sensor else self.about.assign(label="", unit="")
        return about.reindex(found[best]).set_axis(list(names))
