"""Low-cost sensors beside monitors, at default settings. Name some of STUDIES, or none for all.

Poland's workbooks (GIOŚ) are read from PMTORCH_DATA.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from countries import load, show
from scipy.spatial.distance import cdist

import pmtorch

SEEDS = range(5)
GAINS = (1.2, 2.0)
NOISE_SDS = (0.1, 0.2)  # of the log
BROKEN_SHARE = 0.05
SPELL_DAYS = (2, 15)
SCORES = ["crps", "log_rmse", "relative_bias", "coverage", "coverage_50"]


def as_sensors(truth: pd.DataFrame, random: np.random.Generator, noise_sd: float) -> pd.DataFrame:
    """Give each column a gain, noise, and spells in which it is huge, dead, stuck or off."""
    days, count = truth.shape
    noise = np.exp(noise_sd * random.standard_normal(truth.shape))
    values = truth.to_numpy() * random.uniform(*GAINS, count) * noise
    for _ in range(round(BROKEN_SHARE * truth.size / np.mean(SPELL_DAYS))):
        first = random.integers(days)
        spell = values[first : first + random.integers(*SPELL_DAYS), random.integers(count)]
        faults = (
            random.uniform(300, 2000, len(spell)),
            random.uniform(0.1, 2, len(spell)),
            np.full(len(spell), spell[0]),
            spell * random.choice([0.2, 0.4, 3, 6]),
        )
        spell[:] = faults[random.integers(len(faults))]
    return pd.DataFrame(values, *truth.axes).where(truth.notna())


def holdout_scores(network: pmtorch.Network, **settings: str) -> pd.Series:
    found = pmtorch.fit(network, {"name": "spacetime", **settings}).validate("holdout")
    scores = found.overall.iloc[0]
    relative_bias = scores["bias"] / found.predictions["observed"].mean()
    return pd.Series({**scores, "relative_bias": relative_bias})[SCORES].astype(float)


def mixed_poland(
    whole: pmtorch.Network, seed: int, noise_sd: float
) -> tuple[pmtorch.Network, pmtorch.Network]:
    """Return a quarter of the stations alone, and with half of them as sensors. The rest hide."""
    random = np.random.default_rng(seed)
    monitors, hidden, *rest = np.array_split(random.permutation(whole.stations.index), 4)
    sensors = np.concatenate(rest)
    alone = replace(whole.select(monitors), holdout=whole.select(hidden))
    both = whole.select([*monitors, *sensors])
    readings = both.readings.copy()
    readings[sensors] = as_sensors(readings[sensors], random, noise_sd)
    instrument = np.where(both.stations.index.isin(sensors), "sensor", "reference")
    stations = both.stations.assign(instrument=instrument)
    return alone, replace(both, stations=stations, readings=readings, holdout=alone.holdout)


def poland() -> None:
    """No model can gain more from the sensors than if they were flawless monitors."""
    whole = load("Poland")
    rows = {}
    for seed in SEEDS:
        for noise_sd in NOISE_SDS:
            alone, both = mixed_poland(whole, seed, noise_sd)
            rows[f"sensors with noise {noise_sd}", seed] = holdout_scores(both)
        rows["monitors alone", seed] = holdout_scores(alone)
        flawless = replace(whole.select(both.stations.index), holdout=both.holdout)
        rows["flawless sensors", seed] = holdout_scores(flawless, solver="neighbours")
    table = pd.DataFrame(rows).T.sort_index()
    show("Poland, at the hidden quarter", table)
    means = table.groupby(level=0).mean()
    gain = 1 - means["crps"] / means.loc["monitors alone", "crps"]
    show("The mean of the seeds", means.assign(crps_gained=gain))


def smoky_region(
    sensors: int = 1300, monitors: int = 17, hidden: int = 40, days: int = 90, seed: int = 0
) -> pmtorch.Network:
    """Simulate a wildfire season over towns 150 km across, whose sensors swell in humid air."""
    random = np.random.default_rng(seed)
    count = monitors + hidden + sensors
    towns = random.uniform(0, 150, (25, 2))
    km = towns[random.integers(len(towns), size=count)] + random.normal(0, 6, (count, 2))
    apart = cdist(km, km)

    def field(sd: float, length_km: float, memory: float) -> np.ndarray:
        root = np.linalg.cholesky(np.exp(-apart / length_km) + 1e-9 * np.eye(count))
        values = random.standard_normal((days, count)) @ root.T
        for day in range(1, days):
            values[day] = memory * values[day - 1] + (1 - memory**2) ** 0.5 * values[day]
        return sd * values

    level = 2.8 + field(0.9, 600, 0.8) + field(0.4, 25, 0.4) + field(0.15, 20, 1)
    level += field(0.1, 1e-3, 0.5)
    humidity = (55 + field(15, 300, 0.6)).clip(10, 100)
    names = [f"S{number}" for number in range(count)]
    dates = pd.date_range("2020-08-15", periods=days)
    readings = pd.DataFrame(np.exp(level), dates, names)
    is_sensor = np.arange(count) >= monitors + hidden
    swollen = np.exp(2.8 + 1.2 * (level - 2.8) + 0.008 * (humidity - 55) + field(0.1, 1000, 0.5))
    readings.loc[:, is_sensor] = as_sensors(
        pd.DataFrame(swollen, dates, names).loc[:, is_sensor], random, max(NOISE_SDS)
    )
    about = {"x": km[:, 0], "y": km[:, 1], "instrument": np.where(is_sensor, "sensor", "reference")}
    weather = {"humidity": pd.DataFrame(humidity, dates, names).loc[:, is_sensor]}
    whole = pmtorch.Network(
        pd.DataFrame(about, names), readings, weather, "km", pollutant="PM2.5", simulated=True
    )
    held = names[monitors : monitors + hidden]
    return replace(whole.select(whole.stations.index.drop(held)), holdout=whole.select(held))


def speed() -> None:
    networks = {"usa": load("usa"), "1,300 sensors": smoky_region()}
    seconds = {}
    for name, network in networks.items():
        started = time.process_time()
        result = pmtorch.fit(network, "spacetime")
        seconds[name] = time.process_time() - started
    table = pd.DataFrame({"CPU seconds": seconds})
    show("A whole fit", table.assign(ratio=table["CPU seconds"] / seconds["usa"]))
    scores = result.validate("holdout").overall.set_index("method")
    show("The sensors' map, at hidden monitors", scores[["crps", "log_rmse", "bias", "coverage"]])


STUDIES = {study.__name__: study for study in (poland, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
