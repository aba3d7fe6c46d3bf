"""Where and when a validation's intervals were too narrow, or too wide."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import WHOLE
from pmtorch.tasks.scoring.coverage import NARROW, NOMINAL, WIDE
from pmtorch.tasks.scoring.regions import in_words

MOST_NAMED = 3


def of_coverage(coverage: pd.DataFrame, model: Mapping[str, Any]) -> list[str]:
    """Return the doubt of intervals that are too narrow somewhere. `model` is the run's config."""
    narrow = coverage[coverage["off"] == NARROW]
    if narrow.empty:
        return []
    return [
        f"The 95% intervals are too narrow: they held only {_worst(narrow)}. There the model is "
        f"surer than it should be, so take its chances as rough. {_remedy(narrow, model)}"
    ]


def notes_on_coverage(coverage: pd.DataFrame) -> list[str]:
    """Return a note on intervals that are too wide somewhere, which errs on the safe side."""
    wide = coverage[coverage["off"] == WIDE]
    if wide.empty:
        return []
    return [f"The 95% intervals are wider than they need be: they held {_worst(wide)}."]


def _worst(rows: pd.DataFrame) -> str:
    """Describe the rows that are furthest off, and count the others."""
    ranked = rows.sort_values("coverage", key=lambda x: (x - NOMINAL).abs(), ascending=False)
    named = [f"{row.coverage:.0%} {_where(row)}" for row in ranked.head(MOST_NAMED).itertuples()]
    text = ", ".join(named)
    if len(rows) > MOST_NAMED:
        text += f" (validate's coverage has {counted(len(rows) - MOST_NAMED, 'more such row')})"
    return text


def _where(row: Any) -> str:
    if row.level != WHOLE:
        return f"where the prediction is {row.level}"
    parts = [name for name in (in_words(row.region), row.season) if name != WHOLE]
    return " ".join(f"in {part}" for part in parts) or "of all readings"


def _remedy(narrow: pd.DataFrame, model: Mapping[str, Any]) -> str:
    is_spacetime = model.get("family") == "spacetime"
    is_regional = (narrow["region"] != WHOLE).any()
    is_by_level = (narrow["level"] != WHOLE).any()
    if is_spacetime and is_regional and not model.get("regional_variance"):
        return "Refit with model.regional_variance=true, so that the variance follows the place."
    if is_spacetime and is_by_level and model.get("transform") != "power":
        return "Refit with model.transform=power, so that the variance follows the level."
    if is_spacetime or model.get("family") == "kriging":
        return "Look for faulty stations with pmtorch screen."
    return "Look for faulty stations with pmtorch screen, and compare with model=spacetime."
