"""Every kind of page that the commands write, on small simulated networks that share their fits."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import shapely

import pmtorch
from pmtorch.core.layers import Layer
from pmtorch.tasks import devices
from tests import sensors, small
from tests.doubts import Doubt, expecting

# As markup, either would add an element called `markup`. Bokeh and Matplotlib read @ and $.
STATION = '<i id="markup">Rue</i> & </script> $x$ @value'
ZONE = '<i id="markup">West</i>'
MODEL = {
    "name": "spacetime",
    "covariates": [],
    "transform": "log",
    "local": False,
    "station_effects": False,
}
CELL_KM = 12
# Two of these days are in 2023, and two in 2024.
MAPPED = {"start": "2023-12-30", "end": "2024-01-02"}


@cache
def network():
    """Return nine stations around a New Year, whose level rises to the north and to the east.

    No mirror image of its map is like the map.
    """
    lon, lat = np.meshgrid([10.0, 10.8, 11.6], [44.3, 44.7, 45.1])
    random = np.random.default_rng(0)
    stations = pd.DataFrame(
        {
            "lon": lon.ravel() + random.uniform(-0.1, 0.1, 9),
            "lat": lat.ravel() + random.uniform(-0.05, 0.05, 9),
            "name": [f"Street {number}" for number in range(8)] + [STATION],
        },
        [f"XX{number:04}A" for number in range(9)],
    )
    days = pd.date_range("2023-12-12", periods=40)
    level = 2.8 + 0.25 * (stations["lon"] - 10) + 0.9 * (stations["lat"] - 44.3)
    km = stations[["lon", "lat"]].to_numpy() * [79, 111]
    logs = level.to_numpy() + 0.25 * sensors.field(km, len(days), 300, 0.6, random)
    readings = pd.DataFrame(np.exp(logs + random.normal(0, 0.05, logs.shape)), days, stations.index)
    readings.iloc[18:20, 0] = np.nan
    residents = Layer(
        np.full((28, 44), 500.0),
        np.linspace(9.725, 11.875, 44),
        np.linspace(44.025, 45.375, 28),
        "EPSG:4326",
        "an invented census",
    )
    return pmtorch.Network(
        stations,
        readings.round(1),
        simulated=True,
        layers={"population": residents},
        zones={
            ZONE: shapely.box(9.8, 44.15, 10.5, 45.25),
            "East": shapely.box(10.5, 44.15, 11.8, 45.25),
        },
    )


@cache
def fitted():
    return pmtorch.fit(network(), MODEL, small.QUICK)


@cache
def fitted_by_chains():
    with expecting(Doubt.HIGH_R_HAT, Doubt.LOW_ESS):
        return pmtorch.fit(network(), "m1", {"name": "nuts", **small.ENGINES["nuts"]})


def one_station():
    return replace(network().select(["XX0008A"]), zones={}, layers={})


@cache
def _fitted_at_one_station():
    return pmtorch.fit(one_station(), "m3", small.QUICK)


def _screening(out):
    readings = network().readings.copy()
    readings.iloc[10, -1] = 999
    pmtorch.screen(replace(network(), readings=readings), out=out)


def _trend(out):
    days = pd.date_range("2019-01-01", "2022-12-31")
    stations = network().stations[-3:]
    noise = np.random.default_rng(0).normal(0, 0.2, (len(days), len(stations)))
    logs = 3.5 - np.arange(len(days))[:, None] / 5000 + noise
    years = replace(
        network(), stations=stations, readings=pd.DataFrame(np.exp(logs), days, stations.index)
    )
    pmtorch.trend(years, date="2021-01-01", out=out)


def _gpu(out):
    with patch.multiple(devices, SOLVERS={"gram": devices.SOLVERS["gram"]}, ENGINES={}):
        pmtorch.gpu(device="cpu", stations=6, days=8, out=out)


def _pollutants(out):
    fine = 0.6 * network().readings * np.random.default_rng(1).lognormal(0, 0.1, (40, 9))
    pmtorch.fit(replace(network(), others={"PM2.5": fine}), MODEL, small.QUICK, out=out)


def _sensors(out):
    town = sensors.town(monitors=4, sensors=8, hidden=0, days=20).network
    pmtorch.fit(town, MODEL, small.QUICK, out=out)


def _hourly_forecast(out):
    hours = small.network(days=4, step="hour")
    model = MODEL | {"separable": True, "cycles": 1}
    pmtorch.fit(hours, model, small.QUICK).predict(horizon=3, out=out)


def _sweep(out):
    settings = ["data.stations=6", "data.days=20", "inference=laplace", "inference.method=mode"]
    pmtorch.sweep("model=m1,m2", *settings, f"out={out}")


COMMON = {
    "explore": lambda out: pmtorch.explore(network(), out=out),
    "explore at one station": lambda out: pmtorch.explore(one_station(), out=out),
    "fit": lambda out: fitted().save(out),
    "map": lambda out: fitted().predict(cell_km=CELL_KM, **MAPPED, out=out),
    "forecast": lambda out: fitted().predict(cell_km=CELL_KM, horizon=2, out=out),
    "assessment": lambda out: fitted().assess(cell_km=CELL_KM, draws=40, folds=3, out=out),
    "validation": lambda out: fitted().validate(folds=3, out=out),
    "screening": _screening,
    "siting": lambda out: fitted().site(add=1, cell_km=CELL_KM, out=out),
    "trend": _trend,
    "comparison": lambda out: pmtorch.compare({ZONE: fitted(), "m1": fitted_by_chains()}, out=out),
    "gpu": _gpu,
}
RARER = {
    "sources": lambda out: small.fitted("sources", "gauss_newton").save(out),
    "clusters": lambda out: small.fitted("dp_univariate", "gibbs").save(out),
    "kriging": lambda out: small.fitted("kriging", "mle").save(out),
    "pollutants": _pollutants,
    "sensors": _sensors,
    "fit at one station": lambda out: _fitted_at_one_station().save(out),
    "forecast at one station": lambda out: _fitted_at_one_station().predict(horizon=1, out=out),
    "assessment at one station": lambda out: _fitted_at_one_station().assess(draws=40, out=out),
    "closing": lambda out: fitted().site(remove=1, cell_km=CELL_KM, out=out),
    "points": lambda out: fitted().predict(network().stations[-2:], **MAPPED, out=out),
    "hourly forecast": _hourly_forecast,
    "diagnosis": lambda out: fitted_by_chains().diagnose(out=out),
    "simulation": lambda out: pmtorch.simulate("m1", network(), out=out),
    "sweep": _sweep,
}
# What so small a network, or so short a fit, is rightly warned of.
WARNINGS = {
    "assessment": [Doubt.PART_OF_A_YEAR],
    "assessment at one station": [Doubt.PART_OF_A_YEAR],
    "trend": [Doubt.FEW_YEARS],
    "comparison": [Doubt.HIGH_R_HAT, Doubt.LOW_ESS],
    "sources": [Doubt.UNSETTLED_EVIDENCE],
    "clusters": [
        Doubt.HIGH_R_HAT,
        Doubt.LOW_ESS,
        Doubt.UNLIKE_PARTITIONS,
        Doubt.ALL_GROUPS_USED,
        Doubt.FEW_MONTHS,
    ],
    "kriging": [Doubt.WEAK_VARIOGRAM],
    "hourly forecast": [Doubt.SHORT_RECORD],
}


def write(kind, folder):
    with expecting(*WARNINGS.get(kind, [])):
        (COMMON | RARER)[kind](folder)
    return folder
