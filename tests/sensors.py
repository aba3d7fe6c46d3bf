"""Simulated networks of monitors and low-cost sensors, whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import pmtorch


def field(km, days, length_km, memory, random):
    root = np.linalg.cholesky(np.exp(-cdist(km, km) / length_km) + 1e-9 * np.eye(len(km)))
    values = random.standard_normal((days, len(km))) @ root.T
    for day in range(1, days):
        values[day] = memory * values[day - 1] + (1 - memory**2) ** 0.5 * values[day]
    return values


def town(monitors=6, sensors=30, hidden=12, days=40, slope=1.25, seed=0):
    """Sensors read about 1.5 times too high, and more in humid air. Hidden monitors hold out."""
    random = np.random.default_rng(seed)
    counts = {"M": monitors, "H": hidden, "S": sensors}
    names = [f"{letter}{number}" for letter, count in counts.items() for number in range(count)]
    km = random.uniform(0, 40, (len(names), 2))
    dates = pd.date_range("2021-03-01", periods=days)
    level = 3 + 0.5 * field(km, days, 300, 0.6, random) + 0.3 * field(km, days, 15, 0.6, random)
    truth = pd.DataFrame(np.exp(level + random.normal(0, 0.05, level.shape)), dates, names)
    humidity = pd.DataFrame(60 + 15 * field(km, days, 300, 0.3, random), dates, names)
    is_sensor = truth.columns.str.startswith("S")
    gains = 1.5 * np.exp(random.normal(0, 0.15, len(names)))
    logs = 3 + slope * (level - 3) + 0.01 * (humidity - 60) + random.normal(0, 0.1, level.shape)
    readings = truth.copy()
    readings.loc[:, is_sensor] = (gains * np.exp(logs)).loc[:, is_sensor]
    instrument = np.where(is_sensor, "box", "reference")
    stations = pd.DataFrame({"x": km[:, 0], "y": km[:, 1], "instrument": instrument}, names)
    whole = pmtorch.Network(stations, readings, {"humidity": humidity.loc[:, is_sensor]}, "km")
    held = [name for name in names if name.startswith("H")]
    network = whole.select(whole.stations.index.drop(held))
    network = replace(network, holdout=whole.select(held) if held else None)
    return SimpleNamespace(network=network, truth=truth)


def with_values(network, stations, days, values):
    readings = network.readings.copy()
    readings.loc[network.days[days], stations] = values
    return replace(network, readings=readings)
