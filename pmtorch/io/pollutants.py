"""Several pollutants, each read by itself, as one network."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Change, Network
from pmtorch.core.spots import SAME_SPOT_KM
from pmtorch.core.units import RATIOS
from pmtorch.io.text.names import key, pollutant_name

# What each reading says of the rest, which are read in their turn.
PASSED_OVER = ("values of other pollutants left out", "tables with no readings of the pollutant")


def listed_pollutants(setting: Any) -> list[str]:
    """Of data.pollutant. A command hands a list with odd letters, as [NO₂,PM10], over as text."""
    if isinstance(setting, str) and re.fullmatch(r"\[.*\]", setting):
        setting = [name.strip(" '\"") for name in setting[1:-1].split(",")]
    if not isinstance(setting, list | tuple):
        return [] if setting is None else [str(setting)]
    names = [pollutant_name(str(name)) for name in setting]
    if not names or not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"data.pollutant=[{','.join(names)}] should name each pollutant once, as [pm25,pm10]."
        )
    return [str(name) for name in setting]


def predicting(network: Network, pollutant: str | None) -> Network:
    """With that one of its pollutants first, however it is spelled."""
    if pollutant is None:
        return network
    for name in network.pollutants:
        if key(pollutant_name(name)) == key(pollutant_name(str(pollutant))):
            return network.of(name)
    raise InputError(
        f"There is no pollutant={pollutant}: the data hold {' and '.join(network.pollutants)}. "
        "To fit several, list them, as in data.pollutant=[pm25,pm10]."
    )


def together(networks: Sequence[Network]) -> Network:
    """On all their stations and days. The first is the one predicted."""
    first, *rest = networks
    for other in rest:
        _require_alike(first, other)
    stations = pd.concat([x.stations for x in networks]).groupby(level=0, sort=False).first()
    days = reduce(pd.Index.union, (x.days for x in networks))
    weather = {
        name: reduce(pd.DataFrame.combine_first, tables)
        for name in dict.fromkeys(name for x in networks for name in x.weather)
        if (tables := [x.weather[name] for x in networks if name in x.weather])
    }
    rules = dict(first.rules)
    if ratios := [name for x in networks for name in x.rules.get(RATIOS, ())]:
        rules[RATIOS] = ratios
    return replace(
        first,
        rules=rules,
        reference=list(dict.fromkeys(name for x in networks for name in x.reference)),
        stations=stations,
        readings=first.readings.reindex(days),
        weather=weather,
        others={x.pollutant: x.readings for x in rest},
        others_censored={x.pollutant: x.censored for x in rest if x.censored is not None},
        changes=changes_of(networks),
    )


def changes_of(networks: Sequence[Network], earlier: int = 0) -> tuple[Change, ...]:
    """Those after the `earlier` ones, each under its pollutant's name unless it holds for all."""
    read = {*networks[0].pollutants, *(x.pollutant for x in networks)}
    own = {x.pollutant: [_beside(read, c) for c in x.changes[earlier:]] for x in networks}
    named = (
        change
        if all(change in changes for changes in own.values())
        else change._replace(what=f"{pollutant}: {change.what}")
        for pollutant, changes in own.items()
        for change in changes
        if change.number and not any(words in change.what for words in PASSED_OVER)
    )
    return tuple(dict.fromkeys(named))


def _beside(pollutants: set[str], change: Change) -> Change:
    """As it stands, given that all these pollutants are read."""
    what = change.what.replace("stations with no reading left out", "stations with no reading")
    if unused := re.fullmatch(r"(.*columns not used) \((.*?)( and \d+ more)?\)", what):
        names = unused[2].split(", ")
        rest = [name for name in names if pollutant_name(name) not in pollutants]
        what = f"{unused[1]} ({', '.join(rest)}{unused[3] or ''})"
        return Change(what, change.number - len(names) + len(rest))
    return Change(what, change.number)


def _require_alike(first: Network, other: Network) -> None:
    both = f"{first.pollutant} and {other.pollutant}"
    if first.species is not None or not (first.dated and other.dated):
        raise InputError(f"To be fitted together, {both} need dates and no species. Name one.")
    if first.readings.equals(other.readings):
        raise InputError(
            f"{both} came out as the same readings. Give each a column or a file of its own name, "
            "and leave out data.columns.value."
        )
    if first.crs != other.crs:
        raise InputError(f"{both} have different coordinate systems. Give one data.stations=FILE.")
    shared = first.stations.index.intersection(other.stations.index)
    here, there = (
        first.plane.to_km(x.sites.coordinates)[x.stations.index.get_indexer(shared)]
        for x in (first, other)
    )
    if (apart := np.linalg.norm(here - there, axis=1) > 100 * SAME_SPOT_KM).any():
        raise InputError(
            f"The files of {both} place {some(shared[apart])} differently. Give one list of "
            "coordinates as data.stations=FILE, or give the stations different names."
        )
