"""What a page calls each station: its name and town, and not its code."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.network import Network
from pmtorch.io.layers.towns import towns_around
from pmtorch.io.text.names import words
from pmtorch.report.page import Noted

# A town reaches as far as its residents would at this density a km².
DENSITY = 2000
# The largest cities are denser than that, and would swallow the towns around them.
WIDEST_RADIUS_KM = 25
# A station is in a town within half its radius or this distance, whichever is more.
IN_TOWN_KM = 2
# It is near a town up to this far beyond its radius.
NEAR_KM = 8
# Finding the towns of more stations than this would take minutes.
MOST_LOOKED_UP = 10_000
# A shorter word could be a year or a count.
CODE_IN_A_SENTENCE = r"(?<!\S)\w[\w-]{4,}(?=[,.:;)]?(?: |$))"


def station_labels(network: Network) -> pd.Series:
    """Return each station's name and town for a table, with its code as a note if it has one."""
    stations = network.stations
    names = _texts(stations, "name")
    towns = _texts(stations, "town")
    if _wants_towns(network):
        towns = towns.where(
            towns != "", _nearest_towns(network, names.where(names != "", stations.index))
        )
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
    if not _wants_towns(network) or towns_around(network) is None:
        return ""
    return "Where the list of stations gives no town, a station has the nearest one of GeoNames."


def _wants_towns(network: Network) -> bool:
    return (
        len(network.stations) <= MOST_LOOKED_UP and (_texts(network.stations, "town") == "").any()
    )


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
    # One letter more lets the list's Milan be the register's Milano.
    return bool(re.search(rf"\b{re.escape(words(town))}\w?\b", words(name)))


def _nearest_towns(network: Network, names: pd.Series) -> list[str]:
    """Return for each station "Kraków", "near Kraków", or an empty text if no town is near.

    A town nearby that is in the station's name comes before a nearer one.
    """
    places = towns_around(network)
    if places is None or places["is_district"].all():
        return [""] * len(network.km)
    # The nearest place tells the country, whatever city sprawls beyond its border.
    countries = places["country"].to_numpy()[KDTree(places[["x", "y"]]).query(network.km)[1]]
    towns = places[~places["is_district"]]
    radius_km = np.sqrt(towns["residents"] / (np.pi * DENSITY)).clip(upper=WIDEST_RADIUS_KM)
    towns = towns.assign(radius_km=radius_km)
    found = []
    for km, name, country in zip(network.km, names, countries, strict=True):
        own = towns[towns["country"] == country]
        distance_km = np.hypot(own["x"] - km[0], own["y"] - km[1])
        found.append(_town_of(name, own.assign(distance_km=distance_km)))
    return found


def _town_of(name: str, towns: pd.DataFrame) -> str:
    # By the distance from its edge, so that a city's outskirts do not go by a village's name.
    from_edge = (towns["distance_km"] - towns["radius_km"]).sort_values(kind="stable")
    near = towns.loc[from_edge.index[from_edge <= NEAR_KM]]
    if near.empty:
        return ""
    if named := [town for town in near["name"] if _holds(name, town)]:
        return named[0]
    town = near.iloc[0]
    inside = town["distance_km"] <= max(town["radius_km"] / 2, IN_TOWN_KM)
    return town["name"] if inside else f"near {town['name']}"
