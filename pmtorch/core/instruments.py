"""Which stations are reference monitors, and which are low-cost sensors."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.network import INSTRUMENT, REFERENCE, Network

# The kind of a sensor that only a yes-or-no column marks, and of a station with no instrument.
SENSOR = "sensor"
UNKNOWN = "unknown"
# Without `instrument`, a yes-or-no column of such a name tells the two apart.
MARKS_SENSORS = re.compile(r"(is)?(sensor|lowcost(sensor)?|lcs|purpleair|indicative)")
MARKS_REFERENCES = re.compile(r"(is)?(reference|ref|monitor|regulatory)")
NAMES_REFERENCE = re.compile(r"(reference|ref|regulatory|official|frm|fem)(grade|monitor)?|monitor")
# Each kind has six parameters, and costs the exact solver another pass through the readings.
MOST_KINDS = 8
YES_OR_NO = {"1": True, "1.0": True, "true": True, "yes": True}
YES_OR_NO |= {"0": False, "0.0": False, "false": False, "no": False}
LOW_COST = re.compile(
    r"sensor|lowcost|^lcs$|purpleair|plantower|luftdaten|airly|clarity|airgradient|airbeam|airqo"
    r"|canary|sds0\d\d|pms\d|sps30"
)
ABOUT_INSTRUMENTS = re.compile(
    r".*(instrument|sensor|device|firmware|serial|hardware|calibrat|analy[sz]er).*"
    r"|rssi|uptime|confidence|channel.*|method(code|id)?|poc|gain"
)


def _plain(text: object) -> str:
    return re.sub(r"[\W_]+", "", str(text).casefold())


def labels(stations: pd.DataFrame) -> pd.Series:
    """Return each station's instrument as its table gives it, with NaN where it gives none."""
    for name, column in stations.items():
        if _plain(name) == INSTRUMENT:
            texts = column.map(lambda label: str(label).strip(), na_action="ignore")
            return texts.astype(object).where(texts != "")
    for name, column in stations.items():
        of_sensors = MARKS_SENSORS.fullmatch(_plain(name))
        if not (of_sensors or MARKS_REFERENCES.fullmatch(_plain(name))):
            continue
        answers = column.dropna().map(lambda answer: YES_OR_NO.get(str(answer).strip().lower()))
        if answers.notna().all():
            is_sensor = answers.astype(bool) == bool(of_sensors)
            return is_sensor.map({True: SENSOR, False: REFERENCE}).reindex(stations.index)
    for _, column in stations.items():
        if _names_both(column):
            return column.astype(object).mask(column.map(_names_reference), REFERENCE)
    return pd.Series(np.nan, stations.index, object)


def _names_reference(label: object) -> bool:
    return bool(NAMES_REFERENCE.fullmatch(_plain(label)))


def _names_both(column: pd.Series) -> bool:
    """Say whether a column of any name plainly calls some stations references, and some sensors."""
    if column.dtype.kind in "fiubM" or len(values := column.dropna().unique()) > MOST_KINDS + 1:
        return False
    return any(map(_names_reference, values)) and any(map(looks_low_cost, values))


def looks_low_cost(label: object) -> bool:
    return bool(LOW_COST.search(_plain(label)))


def _is_named(given: pd.Series, names: Sequence[str]) -> pd.Series:
    wanted = {name.casefold() for name in names}
    return given.map(lambda label: str(label).casefold() in wanted).astype(bool) & given.notna()


def kinds(network: Network) -> pd.Series:
    """Return each station's kind of instrument, which is `reference` for those that set the scale.

    A station with no instrument is a reference only if all the others are plainly sensors, or if
    no station has one.
    """
    given = labels(network.stations)
    if not network.reference:
        return pd.Series(REFERENCE, given.index, object)
    is_reference = _is_named(given, network.reference)
    if not is_reference.any() and all(map(looks_low_cost, given.dropna().unique())):
        is_reference = given.isna()
    # Beside another reference, this label is a kind of sensor like any other.
    others = given.mask(_is_named(given, [REFERENCE]), f"other {REFERENCE}")
    return others.astype(object).fillna(UNKNOWN).mask(is_reference, REFERENCE)


def is_sensor(network: Network) -> np.ndarray:
    """Mark the sensors. With no reference to calibrate them on, all stations count alike."""
    sensors = (kinds(network) != REFERENCE).to_numpy()
    return sensors & ~sensors.all()


def references(network: Network) -> Network:
    """Return the network without its sensors."""
    sensors = is_sensor(network)
    return network.select(network.stations.index[~sensors]) if sensors.any() else network


def beside_sensors(network: Network, whole: Network) -> Network:
    """Return a network of references with the sensors of `whole` too, on the network's own days."""
    sensors = whole.stations.index[is_sensor(whole)]
    if sensors.empty or network.stations.index.isin(sensors).any():
        return network
    names = [*network.stations.index, *sensors]
    stations = whole.stations[whole.stations.index.isin(names)]

    def joined(own: pd.DataFrame | None, theirs: pd.DataFrame | None) -> pd.DataFrame:
        tables = [network.readings * np.nan if own is None else own]
        if theirs is not None:
            tables.append(theirs[sensors].reindex(network.days))
        return pd.concat(tables, axis=1)

    return replace(
        network,
        stations=stations,
        readings=joined(network.readings, whole.readings),
        weather={name: joined(x, whole.weather.get(name)) for name, x in network.weather.items()},
        censored=joined(network.censored, whole.censored),
    )


def describes_instruments(network: Network, name: str) -> bool:
    """Say whether a column of the stations is about their instruments, and not their places."""
    plain = _plain(name)
    if name not in network.stations or name in network.layers:
        return False
    if ABOUT_INSTRUMENTS.fullmatch(plain):
        return True
    if MARKS_SENSORS.fullmatch(plain) or MARKS_REFERENCES.fullmatch(plain):
        return True
    sensors = is_sensor(network)
    if not sensors.any() or name in ("lon", "lat", "x", "y", "altitude", "area", "type"):
        return False
    column = network.stations[name]
    follows_kind = column.groupby(kinds(network)).nunique(dropna=False).max() == 1
    at_references = column[~sensors].dropna()
    # Such as an age that is 0 at every monitor.
    is_of_sensors = len(at_references) > 1 and at_references.nunique() == 1
    is_of_sensors = is_of_sensors and (column[sensors] != at_references.iloc[0]).mean() > 0.5
    return bool(follows_kind or at_references.empty or is_of_sensors)


def as_at_a_reference(network: Network, name: str) -> Any:
    """Return the commonest value of a column among the references, or else among all stations."""
    values = references(network).stations[name].dropna()
    return (values if len(values) else network.stations[name]).mode().iloc[0]
