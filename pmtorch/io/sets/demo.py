"""A simulated network on a plain that rises to hills in the south."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import shapely
from pydantic import Field, NonNegativeInt, PositiveInt
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from pmtorch.core.clock import Clock, Step
from pmtorch.core.coordinates import LON_LAT
from pmtorch.core.errors import InputError, counted
from pmtorch.core.layers import Layer
from pmtorch.core.memory import HOST, require_memory
from pmtorch.core.network import Network
from pmtorch.core.settings import YEARS
from pmtorch.io.catalog import DataOptions

CENTRE = np.array([10.8, 44.8])
HALF_AXES = np.array([1.5, 0.6])
KM_PER_DEGREE_THERE = np.array([78.9, 111.2])
FIRST_DAY = "2023-01-01"
BURN_IN_DAYS = 30
# How many arrays of each shape are held at once: [stations, stations] and [steps, stations].
SQUARES_HELD = 3
SERIES_HELD = 10


class Options(DataOptions):
    stations: int = Field(ge=2)
    holdout: NonNegativeInt
    days: PositiveInt
    step: Step
    seed: NonNegativeInt


def _require_size(options: Options) -> None:
    longest = (date(YEARS[-1], 12, 31) - date.fromisoformat(FIRST_DAY)).days + 1
    if options.days > longest:
        raise InputError(
            f"{options.days:,} simulated days would run past the year {YEARS[-1]}. "
            f"Ask for {longest:,} days at most."
        )
    stations = options.stations + options.holdout
    steps = options.days * Clock(options.step).per_day
    needed = 8 * stations * (SQUARES_HELD * stations + SERIES_HELD * steps)
    task = f"Simulating {stations:,} stations for {counted(options.days, 'day')}"
    require_memory(needed, HOST, task, "Ask for fewer stations or days.")


def load(options: Options) -> Network:
    _require_size(options)
    rng = np.random.default_rng(options.seed)
    stations = _stations(options.stations + options.holdout, rng)
    clock = Clock(options.step, "Europe/Rome" if options.step == "hour" else None)
    days = pd.date_range(FIRST_DAY, periods=options.days * clock.per_day, freq=clock.length)
    km = stations[["lon", "lat"]].to_numpy() * KM_PER_DEGREE_THERE
    distance = cdist(km, km)

    def field(range_km: float, memory: float) -> np.ndarray:
        """Unit variance, exponential in space and AR(1) in time, with `memory` over a day."""
        factor = np.linalg.cholesky(np.exp(-2 * distance / range_km))
        burn_in, memory = BURN_IN_DAYS * clock.per_day, memory ** (1 / clock.per_day)
        shocks = rng.standard_normal((burn_in + len(days), len(km))) @ factor.T
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[burn_in:]

    winter = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365)[:, None]
    altitude = stations["altitude"].to_numpy()
    weather = {
        "temperature": 14 - 11 * winter - 0.006 * altitude + 3 * field(1500, 0.8),
        "wind": 1.8 * np.exp(0.35 * field(800, 0.5)),
        "rain": 9 * np.maximum(field(600, 0.3) - 0.6, 0),
    }
    lasting = (
        3.3
        - 0.0009 * altitude
        + stations["type"].map({"background": 0, "traffic": 0.15, "industrial": 0.1}).to_numpy()
        + 0.1 * rng.standard_normal(len(km))
    )
    season = np.where(stations["area"] == "rural", 0.2, 0.35) * winter
    washout = -0.15 * (weather["wind"] - 1.8) - 0.03 * weather["rain"]
    passing = 0.34 * field(500, 0.7) + 0.12 * rng.standard_normal(washout.shape)
    if clock.hourly:
        season = season + cycle(clock.local(days), (stations["type"] == "traffic").to_numpy())
        weather["temperature"] += 4 * np.cos(2 * np.pi * (days.hour.to_numpy()[:, None] - 14) / 24)
        weather["rain"] /= clock.per_day
    readings = np.exp(lasting + season + washout + np.exp(0.25 * winter) * passing).round(1)
    readings[_gaps(readings.shape, rng)] = np.nan

    def network(part: slice, holdout: Network | None = None) -> Network:
        names = stations.index[part]
        return Network(
            stations.iloc[part],
            pd.DataFrame(readings[:, part].clip(min=0.1), days, names),
            {k: pd.DataFrame(v[:, part].round(2), days, names) for k, v in weather.items()},
            border=shapely.Polygon(_rim(np.linspace(0, 2 * np.pi, 90, endpoint=False), 1.08)),
            name=options.name,
            credit="Simulated by pmtorch. These are not measurements.",
            simulated=True,
            holdout=holdout,
            step=clock.step,
            timezone=clock.zone,
        )

    holdout = network(slice(options.stations, None)) if options.holdout else None
    return replace(network(slice(options.stations), holdout), layers={"altitude": _relief()})


def cycle(local: pd.DatetimeIndex, traffic: np.ndarray) -> np.ndarray:
    """On the log scale, [hours, stations]: rush hours, which weekends lack and traffic doubles."""
    hour = local.hour.to_numpy()
    rush = sum(np.exp(3 * (np.cos(2 * np.pi * (hour - peak) / 24) - 1)) for peak in (8, 19)) ** 2
    return np.outer(0.25 * rush * np.where(local.day_of_week < 5, 1, 0.3), 1 + traffic)


def _hills(lat: np.ndarray) -> np.ndarray:
    return 900 * np.clip((CENTRE[1] - lat) / HALF_AXES[1], 0, None) ** 2


def _relief() -> Layer:
    """What the stations' altitudes are drawn around."""
    lon, lat = np.linspace(CENTRE - 1.5 * HALF_AXES, CENTRE + 1.5 * HALF_AXES, 40).T
    metres = np.outer(45 + 0.75 * _hills(lat), np.ones_like(lon))
    return Layer(metres, lon, lat, LON_LAT, "the simulated relief", smooth=True)


def _rim(angle: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Points at `share` of the way from the centre to the region's wavy edge."""
    radius = share * (1 + 0.1 * np.sin(3 * angle) + 0.06 * np.cos(5 * angle))
    return CENTRE + HALF_AXES * radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _stations(count: int, rng: np.random.Generator) -> pd.DataFrame:
    lon, lat = _rim(rng.uniform(0, 2 * np.pi, count), np.sqrt(rng.uniform(size=count))).T
    altitude = (rng.uniform(10, 80, count) + _hills(lat) * rng.uniform(0.5, 1, count)).round()
    area = rng.permutation(np.resize(["urban", "rural", "suburban", "urban"], count))
    kind = np.resize(["background", "traffic", "industrial", "background", "background"], count)
    return pd.DataFrame(
        {
            "lon": lon.round(6),
            "lat": lat.round(6),
            "altitude": altitude,
            "area": area,
            "type": kind,
        },
        index=[f"SIM{number:03}" for number in range(1, count + 1)],
    )


def _gaps(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Single lost readings, and outages of seven."""
    outages = lfilter(np.ones(7), [1], rng.uniform(size=shape) < 0.004, axis=0) > 0
    return outages | (rng.uniform(size=shape) < 0.02)
