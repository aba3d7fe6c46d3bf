"""Doubts of which instruments set the scale of a map, and of the sensors' calibration."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.errors import counted, some
from pmtorch.core.instruments import is_sensor, kinds, labels, looks_low_cost
from pmtorch.core.network import INSTRUMENT, REFERENCE, Network
from pmtorch.tasks.trust.evidence import is_judged

FEWEST_DAYS_TOGETHER = 7
# Sensors do harm if they raise the CRPS at references left out by this ratio.
WORSE = 1.15
# The usual gain of a kind that truly measures the pollutant lies within this ratio of 1.
MOST_GAIN = 5
LEAST_CORRELATION = 0.7
# A column of two values may mark sensors if so many of the stations with its rarer value differ
# one way from the nearest with the other, typically by this ratio.
FEWEST_MARKED = 4
ONE_WAY = 0.8
MARKED_RATIO = 1.25


def of_instruments(network: Network) -> list[str]:
    """Doubt a network that has sensors, or several instruments, and no reference among them."""
    if (kinds(network) == REFERENCE).any():
        is_unmarked = bool(network.reference) and labels(network.stations).isna().all()
        return _of_unknown_marks(network) if is_unmarked else []
    named = labels(network.stations).dropna().unique()
    if any(map(looks_low_cost, named)):
        return [
            f"No station is a reference, so the low-cost sensors ({some(named)}) count as they "
            "read. Such sensors are often off by half or more: hold no result against a limit. Add "
            "monitors' readings, or name the instrument that sets the scale in data.reference."
        ]
    if len(named) > 1:
        return [
            f"The stations have several instruments ({some(named)}) and none is the reference, so "
            "all count alike. If some are low-cost sensors, name the others in data.reference. If "
            "none is, name them all there."
        ]
    return []


def _of_unknown_marks(network: Network) -> list[str]:
    """Doubt a column whose two values stand side by side on the map, and yet read far apart."""
    if not is_judged(network):
        return []
    readings = network.readings.where(network.readings > 0)
    doubts = []
    for name, column in network.stations.drop(columns=["area", "type"], errors="ignore").items():
        counts = column.value_counts()
        if len(counts) != 2 or counts.iloc[1] < FEWEST_MARKED or name in network.layers:
            continue
        common, rare = (np.flatnonzero(column == value) for value in counts.index)
        nearest = common[KDTree(network.xyz[common]).query(network.xyz[rare])[1]]
        ratios = (readings.iloc[:, rare] / readings.iloc[:, nearest].to_numpy()).median().dropna()
        values = [f"{x:g}" if isinstance(x, float) else x for x in counts.index]
        lower, higher = values if ratios.median() > 1 else values[::-1]
        ratios = ratios if ratios.median() > 1 else 1 / ratios
        if ratios.median() > MARKED_RATIO and (ratios > 1).mean() >= ONE_WAY:
            doubts.append(
                f"Stations whose {name} is {higher} read {ratios.median():.1f} times as much as "
                f"their neighbours with {lower}. If that column tells low-cost sensors from "
                f"monitors, the map is wrong: set data.columns.instrument={name}, and give the "
                "monitors' value in data.reference."
            )
    return doubts


def of_calibration(
    network: Network, sensors: pd.DataFrame, added: pd.DataFrame | None
) -> list[str]:
    """`network` is as it was fitted, and the tables are `sensors` and `sensors_added`."""
    doubts = []
    read = network.readings.notna()
    by_references = read.loc[:, ~is_sensor(network)].any(axis=1)
    for kind, own in sensors.groupby(INSTRUMENT):
        together = network.days[by_references & read[own["station"]].any(axis=1)]
        days = together.normalize().nunique()
        if days < FEWEST_DAYS_TOGETHER:
            doubts.append(
                f"The {kind} instruments read at the same time as a reference on "
                f"{counted(days, 'day')}, which is too little to calibrate them. The map may be "
                "off wherever it leans on them. Add references' readings of their period."
            )
        if (correlation := own["correlation"].median()) < LEAST_CORRELATION:
            doubts.append(
                f"The {kind} instruments follow the references' air only loosely (r = "
                f"{correlation:.2f}), so their calibration means little. Check their clock, and "
                "give their humidity."
            )
        gain = own["gain"].median()
        if gain > MOST_GAIN or gain < 1 / MOST_GAIN:
            doubts.append(
                f"The {kind} instruments read {gain:.2g} times as much as the references. "
                "Check that they give the same pollutant, in µg/m³."
            )
    if added is None:
        doubts.append(
            "One reference alone calibrates the sensors, so any fault or local source of its own "
            "passes to the whole map, and nothing can check that. Add a second."
        )
    elif added["crps"].iloc[0] > WORSE * added["crps"].iloc[1]:
        with_them, without = added["crps"]
        doubts.append(
            f"The sensors make the map worse: at references left out, its CRPS is {with_them:.3g} "
            f"with them and {without:.3g} without. Check their coordinates and their clock, or fit "
            "the references alone, with data.references_only=true."
        )
    return doubts
