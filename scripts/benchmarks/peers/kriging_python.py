"""Ordinary kriging with PyKrige or GSTools. Arguments: peer, folder, nugget, partial sill, phi."""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

# Both are faster in chunks, and need gigabytes without them.
CHUNK = 2048


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def pykrige(stations, points, nugget, sill, phi):
    from pykrige.ok import OrdinaryKriging

    started = clocks()
    parameters = {"psill": sill, "range": 3 * phi, "nugget": nugget}
    kriging = OrdinaryKriging(*stations.T, "exponential", parameters)
    # It inverts its matrix again on each call, which larger chunks pay for less often.
    chunks = np.array_split(points, len(points) // (4 * CHUNK))
    answer = np.hstack([kriging.execute("points", *chunk.T) for chunk in chunks])
    return clocks() - started, answer


def gstools(stations, points, nugget, sill, phi):
    import gstools

    started = clocks()
    model = gstools.Exponential(dim=2, var=sill, len_scale=phi, nugget=nugget)
    kriging = gstools.krige.Ordinary(model, stations[:, :2].T, stations[:, 2])
    answer = kriging(points.T, chunk_size=CHUNK, store=False)
    return clocks() - started, answer


name, folder = sys.argv[1], Path(sys.argv[2])
tables = [
    np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1) for n in ("stations", "points")
]
peer = {"pykrige": pykrige, "gstools": gstools}[name]
(seconds, cpu), answer = peer(*tables, *map(float, sys.argv[3:]))
np.asarray(answer).tofile(folder / "answer.bin")
print(json.dumps({"seconds": seconds, "cpu": cpu, "version": version(name)}))
