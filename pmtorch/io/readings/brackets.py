"""Tables whose headers are written as "variable(station)" or "variable(station/instrument)"."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.errors import some
from pmtorch.core.instruments import looks_low_cost
from pmtorch.io.instruments import looks_regulatory
from pmtorch.io.places.registry import Registry
from pmtorch.io.readings.sensor_weather import is_fahrenheit, plain_name
from pmtorch.io.text.cells import Table, texts_of
from pmtorch.io.text.columns import possible
from pmtorch.io.text.dates import holds_dates
from pmtorch.io.text.formats import TEXT
from pmtorch.io.text.names import (
    STATISTICS,
    WEATHER,
    holds_words,
    is_unit,
    known_pollutant,
    recognise,
    split_unit,
    unit_of_name,
    weather_name,
)
from pmtorch.io.text.numbers import is_numeric, read_numbers
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.vocabulary import DERIVED

# The place is in the last brackets, and may hold brackets of its own.
HEADER = re.compile(r"(.+?)\s*\(((?:[^()]|\([^()]*\))+)\)")


class Header(NamedTuple):
    """What a column measures, in which unit, and the text in its brackets."""

    variable: str
    unit: str
    place: str


def unstack_brackets(table: Table, rules: Rules, registry: Registry | None) -> bool:
    """Give the table a row for each station and time, and say whether it had such headers."""
    headers = {c: header for c in table.columns if (header := _header(table, c))}
    if not _names_stations(table, headers, rules, registry):
        return False
    places = list(dict.fromkeys(header.place for header in headers.values()))
    instruments = _instruments(places)
    names = _station_names(places, instruments, registry)
    count = len(table.cells)
    values, units = _by_variable(table, headers, places, rules)
    _blank_fillers(table, values)

    others = [column for column in table.columns if column not in headers]
    table.cells = table.cells[others].iloc[np.tile(np.arange(count), len(places))]
    place_of_row = np.repeat(np.arange(len(places)), count)
    for variable, cells in values.items():
        flat = cells.ravel()
        table.cells[variable] = pd.array(flat, TEXT) if flat.dtype == object else flat
        if known_pollutant(variable) and any(units[variable]):
            table.cells[f"{variable} unit"] = texts_of(place_of_row, units[variable])
    table.add("station", texts_of(place_of_row, names))
    if instruments:
        table.add("instrument", texts_of(place_of_row, instruments))
    table.plain_weather = True
    form = "variable(station/instrument)" if instruments else "variable(station)"
    table.note(f"columns read as {form}", len(headers))
    return True


def _header(table: Table, column: str) -> Header | None:
    """Return the parts of a column's name, unless its brackets hold a unit or nothing."""
    parts = HEADER.fullmatch(split_unit(column)[0])
    if not parts or not is_numeric(table, column) or holds_dates(table, column):
        return None
    label, place = parts[1], parts[2].strip()
    if not place or is_unit(place) or unit_of_name(f"({place})"):
        return None
    unit = table.unit(column) or unit_of_name(label)
    if (pollutant := known_pollutant(label)) and not holds_words(label, DERIVED):
        return Header(pollutant, unit, place)
    if plain_name(label) == "temperature" and is_fahrenheit(f"{label} {unit}"):
        return Header("temperature (°F)", "", place)
    weather = plain_name(label) or (recognise(label, WEATHER) and weather_name(label))
    return Header(weather or label, unit, place)


def _names_stations(
    table: Table, headers: dict[str, Header], rules: Rules, registry: Registry | None
) -> bool:
    """Say whether the brackets hold stations, and not methods as in "PM10 (gravimetric)"."""
    measured = [column for column in headers if known_pollutant(headers[column].variable)]
    places = list(dict.fromkeys(headers[column].place for column in measured))
    if not places or rules.prefer or possible(table, ["station", "value"], rules.columns):
        return False
    if any(known_pollutant(column) and column not in headers for column in table.columns):
        return False
    with_weather = {h.place for h in headers.values() if recognise(h.variable, WEATHER)}
    instruments = _instruments(places)
    if not instruments and not with_weather & set(places):
        return False
    if registry and registry.count(_station_names(places, instruments, registry)) == len(places):
        return True
    if any(recognise(place, STATISTICS) for place in places if not place[0].isdigit()):
        return False
    if registry and not instruments and _each_mentions_one(places, registry):
        return False
    return len(places) > 1


def _each_mentions_one(places: list[str], registry: Registry) -> bool:
    """Say whether each place holds the name of a listed station, and no two hold the same."""
    mentioned = [tuple(registry.mentioned(place, by_number=False)) for place in places]
    return all(len(own) == 1 for own in mentioned) and len(set(mentioned)) == len(places)


def _instruments(places: list[str]) -> list[str]:
    """Return what follows each place's last slash, unless that may be a part of its address."""
    if not all("/" in place for place in places):
        return []
    suffixes = [place.rpartition("/")[2].strip() for place in places]
    known = any(looks_low_cost(name) or looks_regulatory(name) for name in suffixes)
    return suffixes if known or len(set(suffixes)) < len(suffixes) else []


def _station_names(
    places: list[str], instruments: list[str], registry: Registry | None
) -> list[str]:
    """Return the places without their instruments, unless they are listed with them or need them
    to be told apart."""
    short = [place.rpartition("/")[0].strip() for place in places]
    uses = Counter(short)
    names = []
    for place, name in zip(places, short, strict=True):
        is_listed = registry is not None and registry.count([place]) > 0
        if is_listed or uses[name] > 1:
            names.append(place)
        elif instruments or (name and registry and registry.settled and registry.count([name])):
            names.append(name)
        else:
            names.append(place)
    return names


def _by_variable(
    table: Table, headers: dict[str, Header], places: list[str], rules: Rules
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Return each variable's cells as [places, rows], and its unit at each place.

    Readings stay as they are written, since some may be limits such as "<5".
    """
    values: dict[str, np.ndarray] = {}
    units: dict[str, list[str]] = {}
    seen: dict[tuple[str, str], str] = {}
    shape = (len(places), len(table.cells))
    for column, (variable, unit, place) in headers.items():
        if (other := seen.setdefault((variable, place), column)) != column:
            raise table.error(
                f"{some([other, column])} both give {variable} at {place}. Remove one, or give "
                "each its own station."
            )
        at = places.index(place)
        if known_pollutant(variable):
            values.setdefault(variable, np.full(shape, "", object))[at] = table.text(column)
        else:
            numbers = read_numbers(table, column, rules).values
            values.setdefault(variable, np.full(shape, np.nan))[at] = numbers
        units.setdefault(variable, [""] * len(places))[at] = unit
    return values, units


def _blank_fillers(table: Table, values: dict[str, np.ndarray]) -> None:
    """A negative humidity is a logger's code for no value, there and in the rest of its row."""
    if "humidity" not in values:
        return
    negative = values["humidity"] < 0
    codes = values["humidity"][negative]
    written = some((f"{code:g}" for code in np.unique(codes)), 3)
    what = f"values of {written} where the humidity has it too, taken as missing"
    for cells in values.values():
        own = cells[negative]
        is_code = pd.to_numeric(own, errors="coerce") == codes
        own[is_code] = "" if own.dtype == object else np.nan
        cells[negative] = own
        table.note(what, is_code.sum())
