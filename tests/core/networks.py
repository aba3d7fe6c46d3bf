"""Networks that are small enough to work out by hand."""

import numpy as np
import pandas as pd

from pmtorch import Network


def in_a_row(readings, km=None, times=None, **fields):
    """Return stations A, B, ... along a line, 10 km apart unless `km` places them."""
    readings = np.array(readings, float)
    names = list("ABCDEFGHIJ"[: readings.shape[1]])
    x = 10.0 * np.arange(len(names)) if km is None else km
    if times is None:
        times = pd.date_range("2023-01-01", periods=len(readings))
    stations = pd.DataFrame({"x": x, "y": 0.0}, names)
    return Network(stations, pd.DataFrame(readings, times, names), crs="km", **fields)
