"""Do wrong answers come with a warning? Simulated networks with a known truth, at default settings.

python experiments/troubles.py troubled [FIRST STOP]     100 networks that mix troubles at random
python experiments/troubles.py untroubled [FIRST STOP]   40 networks with none

The truth is not the model's own: its field is smoother, its days are skewed, and its episodes are
plumes that the model knows nothing of.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import pmtorch

TROUBLES = ("short", "ragged", "episodic", "clustered", "very clean")
COUNTS = {"troubled": 100, "untroubled": 40}
DAYS = pd.date_range("2023-01-01", "2024-12-31")
YEAR = DAYS.year == 2023
WAVES = 60
HORIZONS = (7, 150)
FACTOR = 2


@dataclass
class Plume:
    """An episode, which adds its peak at its centre and fades with distance."""

    days: slice
    centre: np.ndarray
    radius_km: float
    peak: float


class Air:
    """The true level at any place on each of `DAYS`, from sums of random waves."""

    def __init__(self, rng: np.random.Generator, level: float, width_km: float) -> None:
        self.level = level
        self.season = rng.uniform(0, 0.5) * np.cos(2 * np.pi * (DAYS.day_of_year - 15) / 365)
        self.frequencies = rng.standard_t(3, (2, WAVES)) / (width_km * rng.uniform(0.5, 2))
        self.phases = rng.uniform(0, 2 * np.pi, WAVES)
        self.lasting = rng.normal(0, rng.uniform(0.05, 0.2), WAVES)
        memory = rng.uniform(0.4, 0.8)
        shocks = rng.normal(0, rng.uniform(0.25, 0.45), (len(DAYS), WAVES))
        for day in range(1, len(DAYS)):
            shocks[day] = memory * shocks[day - 1] + np.sqrt(1 - memory**2) * shocks[day]
        self.daily = shocks
        self.plumes: list[Plume] = []

    def at(self, km: np.ndarray) -> np.ndarray:
        """Return the level [days, places] in µg/m³."""
        waves = np.sqrt(2 / WAVES) * np.cos(km @ self.frequencies + self.phases)
        logs = (self.daily + self.lasting) @ waves.T + self.season.to_numpy()[:, None]
        level = self.level * np.exp(logs)
        for plume in self.plumes:
            distance = cdist(km, plume.centre[None])[:, 0]
            level[plume.days] += plume.peak * np.exp(-distance / plume.radius_km)
        return level


@dataclass
class Case:
    """A network's files, and the truth behind them. `own` is each station's lasting factor."""

    troubles: list[str]
    air: Air
    own: np.ndarray
    stations: pd.DataFrame
    readings: pd.DataFrame


def simulated(seed: int, troubled: bool) -> Case:
    rng = np.random.default_rng([seed, troubled])
    troubles = []
    while troubled and not troubles:
        troubles = [name for name in TROUBLES if rng.random() < 0.4]
    count = int(rng.integers(8, 17))
    width_km = rng.uniform(50, 150)
    km = rng.uniform(0, width_km, (count, 2))
    if "clustered" in troubles:
        width_km = rng.uniform(150, 500)
        towns = rng.uniform(0, width_km, (rng.integers(2, 5), 2))
        km = towns[np.arange(count) % len(towns)] + rng.normal(0, 4, (count, 2))
    level = rng.uniform(0.7, 3) if "very clean" in troubles else rng.uniform(8, 45)
    air = Air(rng, level, width_km)

    first, stop = 0, 365
    if "short" in troubles:
        length = int(rng.integers(10, 150))
        first = int(rng.integers(365 - length))
        stop = first + length
    if "episodic" in troubles:
        for _ in range(rng.integers(1, 4)):
            start = int(rng.integers(first, stop))
            days = slice(start, start + int(rng.integers(1, 5)))
            centre = km[rng.integers(count)] + rng.normal(0, 5, 2)
            air.plumes.append(Plume(days, centre, rng.uniform(8, 40), level * rng.uniform(5, 100)))

    own = np.exp(rng.normal(0, 0.1, count))
    values = air.at(km)[YEAR] * own * np.exp(rng.normal(0, rng.uniform(0.08, 0.2), (365, count)))
    if "episodic" in troubles and rng.random() < 0.5:  # an unrelated fault
        values[rng.integers(first, stop), rng.integers(count)] *= rng.uniform(10, 30)
    if "very clean" in troubles:
        values = (values + rng.normal(0, 0.4, values.shape)).round(int(rng.integers(2)))
    values[rng.random(values.shape) < 0.04] = np.nan
    values[:first] = values[stop:] = np.nan
    if "ragged" in troubles:
        _make_ragged(values[first:stop], rng)

    names = [f"S{number:02}" for number in range(count)]
    readings = pd.DataFrame(values.round(1), DAYS[YEAR].rename("date"), names)
    if rng.random() < 0.5:  # else the file has rows for the whole year, as a template does
        readings = readings.iloc[first:stop]
    stations = pd.DataFrame({"station": names, "x": km[:, 0], "y": km[:, 1]})
    return Case(troubles, air, own, stations, readings.reset_index())


def _make_ragged(values: np.ndarray, rng: np.random.Generator) -> None:
    """Let stations open late, close early or sample seldom, and the whole network fall silent."""
    days = np.arange(len(values))
    for column in values.T[1:]:
        opens, closes = np.sort(rng.integers(0, len(days), 2))
        gaps = [days < opens, days > closes, days % rng.choice([3, 6]) > 0, days < 0]
        column[gaps[rng.integers(len(gaps))]] = np.nan
    if rng.random() < 0.4:
        start = rng.integers(len(days))
        values[start : start + rng.integers(len(days) // 3)] = np.nan


def _worst(answer: np.ndarray, truth: np.ndarray) -> float:
    """Return the largest factor by which an answer is off, either way."""
    return float(np.exp(np.abs(np.log(np.asarray(answer) / truth)).max()))


def answers(case: Case) -> list[dict]:
    """Fit the case, and return each answer's worst factor of error with its own warnings."""
    network = pmtorch.load_data("files", readings=case.readings, stations=case.stations, crs="km")
    result = pmtorch.fit(network, "spacetime")
    kept = case.stations["station"].isin(network.stations.index).to_numpy()
    at_stations = case.air.at(network.km) * case.own[kept]
    cell_km = float(np.ptp(network.km, axis=0).max() / 25)
    rows = []

    assessed = result.assess(cell_km=cell_km, draws=100)
    cells = assessed.cells[assessed.cells["supported"]]
    truth = np.append(
        at_stations[YEAR].mean(0), case.air.at(cells[["x", "y"]].to_numpy())[YEAR].mean(0)
    )
    means = np.append(assessed.stations["annual_mean"], cells["annual_mean"])
    rows.append(("annual mean", _worst(means, truth), assessed.warnings))

    worst_day = network.readings.max(axis=1).idxmax()
    maps = result.predict(cell_km=cell_km, date=worst_day.date())
    cells = maps[["mean", "supported"]].to_dataframe().query("supported == 1").reset_index()
    truth = case.air.at(cells[["x", "y"]].to_numpy())[DAYS.get_loc(worst_day)]
    rows.append(
        ("map peak", _worst(cells["mean"].max(), truth.max()), maps.attrs["warnings"].splitlines())
    )

    for horizon in HORIZONS:
        table = result.predict(horizon=horizon)
        # No forecast knows the weather of a single week, so the truth is of some weeks around it.
        end = DAYS.get_loc(table["date"].max())
        week = table[table["date"] > DAYS[end - 7]].groupby("station", sort=False)["mean"].mean()
        truth = at_stations[end + 1 - min(horizon, 18) : end + 12].mean(0)
        warned = table.attrs["warnings"].splitlines()
        rows.append((f"forecast, {horizon} days", _worst(week, truth), warned))
    return [
        {"answer": name, "factor": factor, "warnings": own, "healthy": result.metrics["healthy"]}
        for name, factor, own in rows
    ]


def main(kind: str, first: int = 0, stop: int | None = None) -> None:
    warnings.simplefilter("ignore", UserWarning)  # each answer's own are read from it
    rows = []
    for seed in range(first, COUNTS[kind] if stop is None else stop):
        case = simulated(seed, kind == "troubled")
        started = time.process_time()
        try:
            found = answers(case)
        except pmtorch.InputError as error:
            print(f"{seed} {case.troubles}: refused. {error}", flush=True)
            continue
        factors = [f"{row['factor']:.1f}{'w' if row['warnings'] else ''}" for row in found]
        print(f"{seed} {case.troubles}: {' '.join(factors)}, {time.process_time() - started:.0f} s")
        for text in dict.fromkeys(text for row in found for text in row["warnings"]):
            print(f"    {text[:150]}")
        sys.stdout.flush()
        rows += [row | {"seed": seed} for row in found]

    table = pd.DataFrame(rows)
    table["warned"] = table["warnings"].map(bool)
    table["off"] = table["factor"] > FACTOR
    table["off without a warning"] = table["off"] & ~table["warned"]
    counts = ["warned", "off", "off without a warning"]
    print(table.groupby("answer", sort=False)[counts].sum().to_string())
    networks = table.groupby("seed")[counts].any()
    print(f"Of {len(networks)} networks answered: {networks.sum().to_dict()}")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
