"""What the checks share: how far off is too far, and how a reading is named."""

import numpy as np
import pandas as pd

from pmtorch.core.errors import some
from pmtorch.core.network import Network
from pmtorch.tasks.screening.findings import figure

# An answer is in doubt when it lies this many times above or below what the readings show.
FACTOR = 2
NAMED = 3
# A reading is extreme at this many times its station's median, if it also lies so many times as
# far above it as the upper quartile does, on the log scale. For log-normal air that is 4.7 sds.
EXTREME = 4
QUARTILE_SPANS = 7
# A mean rests on its extreme readings if they make up this share of it.
MOST_FROM_EXTREMES = 0.25


def is_judged(network: Network) -> bool:
    """Say whether ratios mean anything: the readings are a dated record of concentrations."""
    return len(network.days) > 1 and bool(network.readings.stack().median() > 0)


def extreme_readings(network: Network) -> np.ndarray:
    """Mark the readings that lie far beyond their station's ordinary ups and downs."""
    readings = network.readings
    usual = readings.median()
    usual = usual.where(usual > 0)
    quartile = (readings.quantile(0.75) / usual).median()
    return (readings > usual * max(EXTREME, quartile**QUARTILE_SPANS)).to_numpy()


def highest_named(network: Network, marked: np.ndarray, fitted: pd.DataFrame | None = None) -> str:
    """Name the highest of the `marked` readings, with what was `fitted` to each if that is given.

    Both are laid out like the readings.
    """
    values = network.readings.to_numpy()
    cells = np.argwhere(marked)[np.argsort(-values[marked], kind="stable")]
    names = []
    for time, station in cells[:NAMED]:
        name = (
            f"{figure(values[time, station])} at {network.stations.index[station]} on "
            f"{network.clock.text(network.days[time])}"
        )
        if fitted is not None:
            name += f" (fitted as {figure(fitted.iloc[time, station])})"
        names.append(name)
    more = f" and {len(cells) - NAMED:,} more" if len(cells) > NAMED else ""
    return some(names, NAMED) + more
