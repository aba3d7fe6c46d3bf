"""Humidity and temperature under the names and in the units that calibrating a sensor needs."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from pmtorch.core.errors import some
from pmtorch.io.readings.measurements import Measurements
from pmtorch.io.text.names import holds_words, weather_name, words

# The key of `Network.rules` which says that its weather was read so, as its updates must be.
PLAIN_WEATHER = "plain_weather"
# In % and °C. A broken probe writes such numbers as 255 and 2147483447.
POSSIBLE = {"humidity": (0, 110), "temperature": (-90, 90)}
OTHER_QUANTITIES = r"dew\w*|absolute|specific|bulb|soil|apparent"


def plain_name(name: str) -> str | None:
    """Return "humidity" or "temperature" for a variable that is one of them."""
    if re.fullmatch(r"temp[cf]", words(name)):
        return "temperature"
    plain = weather_name(name)
    return plain if plain in POSSIBLE and not holds_words(name, OTHER_QUANTITIES) else None


def is_fahrenheit(text: str) -> bool:
    """Say whether a temperature's name or unit, such as tempf or °F, gives degrees Fahrenheit."""
    return bool(re.search(r"\b(f|degf|tempf|fahrenheit)\b", words(text.replace("º", "°"))))


def make_weather_plain(file: Measurements) -> None:
    """Rename the file's humidity and temperature, and bring the temperature to °C."""
    found = defaultdict(list)
    for name in file.weather:
        if plain := plain_name(name):
            found[plain].append(name)
    for plain, names in found.items():
        rows = pd.concat([file.weather[name].dropna(subset="value")["row"] for name in names])
        if len(names) > 1 and rows.duplicated().any():
            if plain not in names:
                what = f"columns that could each be the {plain} ({some(names)}), none taken for it"
                file.table.note(f"{what} (rename one to {plain})", len(names))
                continue
            names = [plain]
        parts = [_in_plain_unit(file, name, plain) for name in names]
        for name in names:
            del file.weather[name]
            file.column_names.pop(name, None)
        file.weather[plain] = pd.concat(parts).sort_index()


def _in_plain_unit(file: Measurements, name: str, plain: str) -> pd.DataFrame:
    """Return the rows of one variable in % or °C, with gaps for values that cannot be."""
    rows = file.weather[name]
    values = rows["value"].to_numpy()
    if plain == "temperature":
        column = file.column_names.get(name, name)
        in_fahrenheit = np.full(len(rows), is_fahrenheit(f"{column} {file.table.unit(column)}"))
        for texts in (rows["unit"].cat, rows["label"].cat):
            in_fahrenheit |= np.array(list(map(is_fahrenheit, texts.categories)))[texts.codes]
        file.table.note(
            "temperatures converted from °F to °C", np.isfinite(values[in_fahrenheit]).sum()
        )
        values = np.where(in_fahrenheit, (values - 32) / 1.8, values)
    lowest, highest = POSSIBLE[plain]
    impossible = (values < lowest) | (values > highest)
    file.table.note(f"values of {plain} outside {lowest} to {highest} left out", impossible.sum())
    return rows.assign(value=np.where(impossible, np.nan, values))
