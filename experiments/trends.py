"""Whether `pmtorch trend` holds a known truth, and how it compares with rmweather on `london`.

The priors were fixed before either was looked at.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import linregress

import pmtorch
from pmtorch.io.download import read_r_object
from pmtorch.io.sets import london

CASES, STATIONS = 200, 8
# name: the trend in % a year, the years, and the shared wander's sd and memory in days.
SCENARIOS = {
    "falling": (-3, 8, 0.05, 365),
    "no trend": (0, 8, 0.05, 365),
    "no wander": (-3, 8, 0, 365),
    "strong, slow wander": (-3, 8, 0.1, 730),
    "four years": (-3, 4, 0.05, 365),
}
NORMALISED = {
    "data_london_normalised.rda": "fc7f7caee56b8a60f96446714932c2d2721cbf4f59916c4e61c2d9365e4226e6"
}


def simulated(rng, percent, years, wander_sd, memory):
    """Wind and warmth both grow, and would alone lower the readings by about 2% a year. The
    dirtiest stations close, and the cleanest open late."""
    days = pd.date_range("2010-01-01", periods=round(365.25 * years))
    elapsed = np.arange(len(days))[:, None] / 365.25

    def ar(sd, days_of_memory, columns=1):
        rho = np.exp(-1 / days_of_memory)
        shocks = rng.normal(0, sd, (len(days), columns))
        shocks[1:] *= np.sqrt(1 - rho**2)
        return lfilter([1], [1, -rho], shocks, axis=0)

    winter = np.cos(2 * np.pi * elapsed)
    wind = 3 * np.exp(ar(0.4, 2) + ar(0.1, 1, STATIONS) + 0.03 * elapsed)
    warmth = 12 - 9 * winter + ar(3, 4) + ar(0.5, 1, STATIONS) + 0.25 * elapsed
    levels = np.sort(rng.normal(3.2, 0.35, STATIONS))
    logs = levels + np.log1p(percent / 100) * elapsed + rng.normal(0.2, 0.1, STATIONS) * winter
    logs += -0.5 * np.log(wind / 3) - 0.02 * (warmth - 12)
    logs += ar(wander_sd, memory) + ar(0.25, 3) * (1 + 0.3 * winter)
    logs += ar(0.03, 365, STATIONS) + ar(0.15, 1, STATIONS)

    read = rng.random(logs.shape) > 0.1
    for station in range(STATIONS):
        read[(first := rng.integers(len(days))) : first + rng.integers(120), station] = False
    for station in (0, 1):
        read[: int(rng.uniform(0.2, 0.6) * len(days)), station] = False
        read[int(rng.uniform(0.4, 0.8) * len(days)) :, -1 - station] = False
    names = [f"S{number}" for number in range(STATIONS)]
    return pmtorch.Network(
        pd.DataFrame(rng.uniform(0, 100, (STATIONS, 2)), names, ["x", "y"]),
        pd.DataFrame(np.where(read, np.exp(logs), np.nan), days, names),
        {"wind": pd.DataFrame(wind, days, names), "temperature": pd.DataFrame(warmth, days, names)},
        crs="km",
    )


def case(seed, truth, *scenario):
    network = simulated(np.random.default_rng(seed), truth, *scenario)
    started = time.process_time()
    table = pmtorch.trend(network).table.dropna()
    holds = (table["q2.5"] <= truth) & (truth <= table["q97.5"])
    whole = table.iloc[0]
    means = np.log(network.readings.mean(axis=1).resample("MS").mean())
    anomalies = means - means.groupby(means.index.month).transform("mean")
    naive = linregress(np.arange(len(means)) / 12, anomalies)
    return {
        "network holds": holds.iloc[0],
        "stations hold": holds.iloc[1:].mean(),
        "claims a trend": whole["q2.5"] * whole["q97.5"] > 0,
        "bias": whole["percent_per_year"] - truth,
        "width": whole["q97.5"] - whole["q2.5"],
        "plain line holds": abs(naive.slope - np.log1p(truth / 100)) < 1.96 * naive.stderr,
        "CPU s": time.process_time() - started,
    }


def coverage():
    rows = {
        name: pd.DataFrame(case(seed, *scenario) for seed in range(at * CASES, (at + 1) * CASES))
        for at, (name, scenario) in enumerate(SCENARIOS.items())
    }
    print(pd.DataFrame({name: x.mean() for name, x in rows.items()}).T.round(3).to_string())


def real_data():
    folder = replace(london.SOURCE, sha256=NORMALISED).fetch()
    theirs = read_r_object(folder / next(iter(NORMALISED)))
    theirs = theirs["value_predict"].set_axis(pd.to_datetime(theirs["date"], unit="s"))
    ours = pmtorch.trend("london").series.query("station == 'network'").set_index("date")
    print("Correlation with rmweather's monthly series of NO₂:")
    print(ours[["observed", "adjusted", "normalised"]].corrwith(theirs).round(3).to_string())

    valley, started = pmtorch.load_data("po_valley", start=2013, end=2020), time.process_time()
    found = pmtorch.trend(valley)
    print(f"\npo_valley, in {time.process_time() - started:.0f} CPU s:\n{found.table.head(1)}")
    print(found.metrics["checks"], *found.warnings, sep="\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("coverage", "real_data"):
        {"coverage": coverage, "real_data": real_data}[name]()
