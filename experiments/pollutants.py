"""What PM10 adds to PM2.5 in `lombardia`, 2018, at stations where PM2.5 is hidden.

Each fold hides PM2.5 at every third station, which keeps its PM10, and fits everything anew.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import pmtorch

FOLDS = 3


def modelled(network, hidden, solver):
    started = time.process_time()
    result = pmtorch.fit(network, {"name": "spacetime", "solver": solver})
    print(f"{result}, in {time.process_time() - started:.0f} CPU s", flush=True)
    rows = result.tables["fitted"].set_index(["station", "date"])
    return rows.loc[hidden, ["mean", "q2.5", "q97.5"]]


def regressed(network, hidden, by):
    """On the same station's PM10, by least squares at the other stations: a line in each `by`."""
    rows = pd.DataFrame({name: table.unstack() for name, table in network.pollutants.items()})
    parts = []
    for _, own in rows.groupby(by(rows.index.get_level_values("date"))):
        known = own.dropna()
        if len(known) > 2:
            parts.append(own["PM10"].map(np.poly1d(np.polyfit(known["PM10"], known["PM2.5"], 1))))
    return pd.concat(parts).sort_index().loc[hidden].to_frame("mean")


def fold(both, hidden, solver):
    network = replace(both, readings=both.readings.drop(columns=hidden))
    return {
        "joint": modelled(network, hidden, solver),
        "PM2.5 alone": modelled(replace(network, others={}), hidden, solver),
        "regression on PM10": regressed(network, hidden, lambda days: days.year),
        "the same, for each month": regressed(network, hidden, lambda days: days.month),
        "the same, for each day": regressed(network, hidden, lambda days: days),
    }


def main(solver="auto"):
    both = pmtorch.load_data("lombardia", pollutant=["pm25", "pm10"])
    folds = [fold(both, both.stations.index[first::FOLDS], solver) for first in range(FOLDS)]
    truth, scores = both.readings.where(both.others["PM10"].notna()).unstack().dropna(), {}
    for method in folds[0]:
        rows = pd.concat([each[method] for each in folds]).reindex(truth.index)
        scores[method] = {"RMSE": np.sqrt(((rows["mean"] - truth) ** 2).mean())}
        if "q2.5" in rows:
            scores[method]["95% cover"] = truth.between(rows["q2.5"], rows["q97.5"]).mean()
    print(f"{len(truth):,} readings\n{pd.DataFrame(scores).T.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
