"""What a page calls each station: its name and town, and not its code."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.network import Network
from pmtorch.io.text.names import words
from pmtorch.report.page import Noted
from pmtorch.report.towns import whole_towns

# A station is in a town within half its radius or this distance, whichever is more.
IN_TOWN_KM = 2
# It is near a town up to this far beyond its radius.
NEAR_KM = 8
TOWNS_COMPARED = 30
# A shorter word could be a year or a count.
CODE_IN_A_SENTENCE = r"(?<!\S)\w[\w-]{4,}(?=[,.:;)]?(?: |$))"


def station_labels(network: Network) -> pd.Series:
    """Return each station's name and town for a table, with its code as a note if it has one."""
    stations = network.stations
    names = _texts(stations, "name")
    towns = _texts(stations, "town")
    if (towns == "").any():
        towns = towns.where(towns != "", _nearest_towns(network))
    labels = [_label(*each) for each in zip(stations.index, names, towns, strict=True)]
    return pd.Series(labels, stations.index, object)


def station_names(network: Network) -> pd.Series:
    """Return what a sentence calls each station. Its code is added only to tell it from others."""
    labels = station_labels(network)
    texts = labels.map(lambda label: label.text)
    unclear = texts.duplicated(keep=False) | (_texts(network.stations, "name") == "")
    return texts.mask(unclear, labels.map(str))


def with_names(text: str, names: pd.Series) -> str:
    """Return a message with each station's name before its code. A setting in it stays as it is."""

    def named(found: re.Match) -> str:
        code = found[0]
        if code not in names.index or not _is_code(code):
            return code
        name = names[code]
        return name if code in name else f"{name} ({code})"

    return re.sub(CODE_IN_A_SENTENCE, named, text)


def naming_note(network: Network) -> str:
    """Return where the stations' towns are from, unless their list gave them all."""
    if (_texts(network.stations, "town") != "").all() or whole_towns(network) is None:
        return ""
    return "Where the list of stations gives no town, a station has the nearest one of GeoNames."


def _texts(stations: pd.DataFrame, column: str) -> pd.Series:
    if column not in stations or stations[column].dtype.kind in "iuf":
        return pd.Series("", stations.index)
    return stations[column].astype(object).fillna("").astype(str).str.strip()


def _label(code: str, name: str, town: str) -> Noted:
    if not name and _is_code(code):
        if town.startswith("near "):
            return Noted(f"a station {town}", code)
        return Noted(town, code) if town else Noted(code)
    name = name or code
    note = "" if name == code else code
    if not town or _holds(name, town.removeprefix("near ")):
        return Noted(name, note)
    return Noted(f"{name}, {town}", note)


def _is_code(text: str) -> bool:
    """Tell IT0705A and MpKrakAlKras from Febbio and Via 20 Settembre."""
    return " " not in text and bool(re.search(r"\d|[a-z][A-Z]", text))


def _holds(name: str, town: str) -> bool:
    if not words(town).isascii():  # not every script sets its words apart
        return words(town) in words(name)
    return f" {words(town)} " in f" {words(name)} "


def _nearest_towns(network: Network) -> list[str]:
    """Return for each station "Kraków", "near Kraków", or an empty text if no town is near."""
    towns = whole_towns(network)
    if towns is None:
        return [""] * len(network.km)
    ranks = np.arange(min(TOWNS_COMPARED, len(towns))) + 1
    distances, numbers = KDTree(towns[["x", "y"]]).query(network.km, ranks)
    radii = towns["radius_km"].to_numpy()[numbers]
    countries = towns["country"].to_numpy()[numbers]
    # The nearest town tells the country, whatever city sprawls beyond its border.
    from_edge = np.where(countries == countries[:, :1], distances - radii, np.inf)
    found = []
    # By the distance from its edge, so that a city's outskirts do not go by a village's name.
    for station, best in enumerate(from_edge.argmin(axis=1)):
        name = towns["name"].iloc[numbers[station, best]]
        distance = distances[station, best]
        radius = radii[station, best]
        if distance <= max(radius / 2, IN_TOWN_KM):
            found.append(name)
        elif distance <= radius + NEAR_KM:
            found.append(f"near {name}")
        else:
            found.append("")
    return found
