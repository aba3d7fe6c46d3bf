"""How many faults `pmtorch screen` finds of those planted in po_valley, and what else it flags.

The thresholds were set on other years and other seeds.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch.tasks.screening.search import grave_warnings

SEEDS = range(10)
# The sizes of the headline figures, fixed before any threshold was.
SIZES = {
    "unit": 1000,
    "stuck": 14,
    "step": 2,
    "drift": 2,
    "shift": 365,
    "spike": 5,
    "misplaced": 100,
}
LADDERS = {
    "unit": (100, 10, 5),
    "stuck": (10, 7, 5),
    "step": (1.75, 1.5, 1.25),
    "drift": (3, 1.75, 1.5),
    "shift": (90, 45, 20),
    "spike": (10, 4, 3),
    "misplaced": (200, 50, 25),
}
MEANINGS = {
    "unit": "factor, up or down",
    "stuck": "days",
    "step": "factor, up or down",
    "drift": "last factor, up or down",
    "shift": "days that are shifted",
    "spike": "factor",
    "misplaced": "km",
}
EACH = 2
SHORTEST_CHANGE = 60


def planted(network, sizes, rng):
    """The network with EACH faults of each kind, at different stations, and where they are."""
    readings, stations, truth = network.readings.copy(), network.stations.copy(), []
    count = len(readings)
    chosen = rng.permutation(readings.columns[readings.count() > count / 2])
    for name, kind in zip(chosen, list(sizes) * EACH, strict=False):
        values, size = readings[name].to_numpy(copy=True), sizes[kind]
        read, sign = np.flatnonzero(np.isfinite(values)), rng.choice([-1, 1])
        first, stop = 0, count
        if kind == "unit":
            values *= float(size) ** sign
        elif kind == "stuck":
            first = rng.choice(read[read <= count - size])
            stop = first + size
            values[first:stop] = values[first]
        elif kind == "step":
            first = rng.choice(read[SHORTEST_CHANGE:-SHORTEST_CHANGE])
            values[first:] *= float(size) ** sign
        elif kind == "drift":
            first = rng.choice(read[: -2 * SHORTEST_CHANGE])
            values[first:] *= np.linspace(1, float(size) ** sign, count - first)
        elif kind == "shift":
            first = rng.integers(max(count - size, 0) + 1)
            stop = min(first + size, count)
            values[first:stop] = readings[name].shift(sign).to_numpy()[first:stop]
        elif kind == "spike":
            first = rng.choice(read)
            stop = first + 1
            values[first] *= size
        else:
            stations.loc[name, ["lon", "lat"]] = elsewhere(network, name, size, rng)
        readings[name] = values
        truth.append((name, kind, size, network.days[first], network.days[stop - 1]))
    return replace(network, readings=readings, stations=stations), truth


def elsewhere(network, name, km, rng):
    """A place so far from the station, and within the network: outside it would be too easy."""
    angles = rng.permutation(np.radians(np.arange(360)))
    places = (
        network.km[network.stations.index.get_loc(name)]
        + km * np.c_[np.cos(angles), np.sin(angles)]
    )
    gaps = cdist(places, network.km).min(1).clip(min=15)
    return network.plane.from_km(places[[gaps.argmin()]])[0]


def trial(network, sizes, seed):
    """A row for each fault, and the further stations that were flagged."""
    faulty, truth = planted(network, sizes, np.random.default_rng(seed))
    found, rows = pmtorch.screen(faulty), []
    for name, kind, size, start, end in truth:
        hits = found[(found["station"] == name) & (found["start"] <= end) & (found["end"] >= start)]
        kinds = {"step", "drift"} if kind in ("step", "drift") else {kind}
        rows.append((kind, size, hits["kind"].isin(kinds).any(), (hits["kind"] == kind).any()))
    further = set(found["station"]) - {fault[0] for fault in truth}
    return pd.DataFrame(rows, columns=["kind", "size", "found", "named"]), further


def show(title, table):
    print(f"{title}\n{table.to_string()}\n", flush=True)


def po_valley():
    network = pmtorch.load_data("po_valley")
    untouched = pmtorch.screen(network)
    show("po_valley as it is", untouched[["station", "kind", "start", "end", "grave", "evidence"]])
    faults, further = zip(*(trial(network, SIZES, seed) for seed in SEEDS), strict=True)
    faults = pd.concat(faults)
    rates = faults.groupby(["kind", "size"], sort=False)[["found", "named"]].mean()
    show(f"{len(faults)} faults, of which {faults['found'].mean():.1%} are found", rates)
    sound = len(network.stations) - EACH * len(SIZES)
    counts = [len(names) for names in further]
    new = [len(names - set(untouched["station"])) for names in further]
    print(f"Further stations flagged, of {sound}: {counts}, or {np.mean(counts) / sound:.1%}")
    print(f"Of those, not flagged in the data as it is: {new}\n")

    for rung in range(3):
        sizes = {kind: ladder[rung] for kind, ladder in LADDERS.items()}
        faults = pd.concat([faults, *(trial(network, sizes, seed)[0] for seed in SEEDS)])
    for kind, own in faults.groupby("kind", sort=False):
        rates = own.groupby("size")["found"].mean()
        print(f"{kind} ({MEANINGS[kind]}):", ", ".join(f"{x:g}: {y:.0%}" for x, y in rates.items()))


def emilia():
    wrong, right = (pmtorch.load_data("emilia", correct_coordinates=x) for x in (False, True))
    km = pd.Series(np.linalg.norm(wrong.km - right.km, axis=1), wrong.stations.index)
    show("\nEmilia's wrong coordinates: km off", km[km > 0].round())
    for title, network in (("as published", wrong), ("corrected", right)):
        show(f"Emilia, {title}", pmtorch.screen(network)[["station", "kind", "evidence"]])


def seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def speed():
    networks = {
        "emilia": pmtorch.load_data("emilia"),
        "po_valley": pmtorch.load_data("po_valley"),
        "po_valley, 8 years": pmtorch.load_data("po_valley", start=2013, end=2020),
        "demo, 1,000 stations": pmtorch.load_data("demo", stations=1000),
    }
    rows = {
        name: {"screen": seconds(pmtorch.screen, x), "in a fit": seconds(grave_warnings, x)}
        for name, x in networks.items()
    }
    show("CPU seconds", pd.DataFrame(rows).T.round(3))
    quickest = seconds(pmtorch.fit, networks["emilia"], "m3", "laplace")
    print(f"A quick fit of emilia, m3 by laplace: {quickest:.2f}")


if __name__ == "__main__":
    po_valley()
    emilia()
    speed()
