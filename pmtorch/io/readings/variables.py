"""A long table's values, sorted by their labels into readings and variables of weather."""

import numpy as np
import pandas as pd

from pmtorch.core.errors import some
from pmtorch.core.units import NO_POLLUTANT
from pmtorch.io.readings.layout import (
    Layout,
)
from pmtorch.io.readings.naming import titles_of_summaries
from pmtorch.io.readings.quantities import DEFAULT_POLLUTANT, Purpose, choose_pollutant
from pmtorch.io.text.cells import Table
from pmtorch.io.text.names import (
    STATISTICS,
    WEATHER,
    holds_words,
    identifier,
    pollutant_name,
    recognise,
    weather_name,
    words,
)
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.vocabulary import INDOORS, NO_PLAIN_MEAN


def where(values: pd.DataFrame, rows: np.ndarray | pd.Series) -> pd.DataFrame:
    return values if rows.all() else values[rows]


def _labels(values: pd.DataFrame) -> list[str]:
    """Those that are in use."""
    known = values["label"].cat.categories
    return list(known if len(known) == 1 and len(values) else values["label"].unique())


def labelled(values: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    every = values["label"].cat.categories.isin(labels).all()
    return values if every else values[values["label"].isin(labels)]


def weather_variables(
    table: Table, layout: Layout, values: pd.DataFrame, purpose: Purpose
) -> dict[str, str]:
    """Return the name in formulas of each label that is weather. A column keeps its own."""
    variables = {}
    for label in _labels(values):
        if label in layout.weather:
            variables[label] = label if label.isidentifier() else _variable_name(label)
        elif purpose == "weather" and label != "?":
            variables[label] = _variable_name(label or table.stem)
        elif _is_outdoor_weather(label) and label not in layout.values:
            variables[label] = weather_name(label)
    for name in set(variables.values()):
        # "Wind 2 m" and "Wind 10 m" must not be averaged as one variable.
        labels = [label for label, own in variables.items() if own == name]
        is_of_columns = len(set(labels) & set(layout.weather)) > 1
        if is_of_columns or (len(labels) > 1 and _coincide(values, labels)):
            for label in filter(None, labels):
                variables[label] = "_".join(["v"] * label[0].isdigit() + words(label).split())
    return variables


def _variable_name(label: str) -> str:
    """Return the usual name of this weather. The air indoors must not pass for the weather's."""
    return identifier(label) if holds_words(label, INDOORS) else weather_name(label)


def _is_outdoor_weather(label: str) -> bool:
    return recognise(label, WEATHER) is not None and not holds_words(label, INDOORS)


def _coincide(values: pd.DataFrame, labels: list[str]) -> bool:
    """Return whether a station has values under two of these labels for one time."""
    rows = labelled(values, labels).dropna(subset="value")
    rows = rows.drop_duplicates(["station", "stamp", "statistic", "label"])
    return bool(rows.duplicated(["station", "stamp", "statistic"]).mean() > 0.1)


def by_statistic(table: Table, name: str, values: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Rows that are maxima or minima make variables of their own."""
    parts = {}
    kinds = {text: recognise(text, STATISTICS) for text in values["statistic"].unique()}
    if odd := [text for text, kind in kinds.items() if text and not kind]:
        raise table.error(
            f"the statistic {some(odd)} is none of mean, min, max and sum. "
            "Write it so, or ignore that column with data.columns.statistic=none."
        )
    for suffix in ("", "max", "min"):
        own = [t for t, kind in kinds.items() if (kind if kind in ("max", "min") else "") == suffix]
        if own:
            full = f"{name}_{suffix}" if suffix and not name.endswith(suffix) else name
            parts[full] = where(values, values["statistic"].isin(own))
    return parts


def readings_among(
    table: Table,
    layout: Layout,
    values: pd.DataFrame,
    weather: dict[str, str],
    rules: Rules,
    purpose: Purpose,
) -> tuple[str, pd.DataFrame | None]:
    labels = [label for label in _labels(values) if label not in (*weather, "?")]
    if purpose == "weather" or not labels:
        return "", None
    if purpose == "species":
        return "", labelled(values, labels)
    if len(labels) == 1 and labels[0].isdigit():
        if not rules.pollutant:
            raise table.error(
                f"its pollutant is only the code {labels[0]}. Name it, as in data.pollutant=PM10."
            )
        name, wanted = rules.pollutant, labels
    elif labels == [""] or (rules.columns.value and labels == layout.values):
        stated = rules.pollutant or labels[0] or table.pollutant
        name, wanted = stated or DEFAULT_POLLUTANT, labels
        table.note(f"{NO_POLLUTANT}, taken as {name} (see data.pollutant)", not stated)
    else:
        wanted = choose_pollutant(table, [label for label in labels if label], rules.pollutant)
        name = wanted[0]
    names = {*wanted, *layout.values} if layout.headers == "variables" and layout.dated else ()
    derived = sorted(own for own in names if holds_words(own, NO_PLAIN_MEAN))
    derived += titles_of_summaries(table, pollutant_name(name)) if layout.dated else []
    what = f"columns taken as the readings, though they are no plain means ({some(derived, 3)})"
    table.doubt(what, len(derived))
    others = [label or "unnamed" for label in labels if label not in wanted]
    count = len(labelled(values, [n for n in labels if n not in wanted])) if others else 0
    table.note(f"values of other pollutants left out ({some(others, 3)})", count)
    return pollutant_name(name), labelled(values, wanted)
