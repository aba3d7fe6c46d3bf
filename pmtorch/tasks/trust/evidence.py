"""What the checks share: how far off is too far, and how a reading is named."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.episodes import at_limits
from pmtorch.core.errors import counted, some
from pmtorch.core.network import Network
from pmtorch.tasks.screening.findings import figure

# An answer is in doubt when it lies this many times above or below what the readings show.
FACTOR = 2
NAMED = 3
# Units differ by a thousand. Rain takes the air less far below its usual level than the first of
# these, and smoke or dust less far above it than the second.
LEAST_RATIO = 1 / 150
GREATEST_RATIO = 400
# Where the usual level is this many times the floor, a run of zeros is a fault.
FAR_ABOVE_THE_FLOOR = 8
# The usual stand-in for a reading below a limit, the limit over √2.
SHARE_OF_THE_LIMIT = 0.5**0.5
# A reading is extreme at this many times its station's median, if it also lies so many times as
# far from it as the nearer quartile, on the log scale. For log-normal air that is 4.7 sds.
EXTREME = 4
QUARTILE_SPANS = 7
# A mean rests on its extreme readings if they make up this share of it.
MOST_FROM_EXTREMES = 0.25


def is_judged(network: Network) -> bool:
    """Say whether ratios mean anything: the readings are a dated record of concentrations."""
    return len(network.days) > 1 and bool(network.readings.stack().median() > 0)


def in_another_unit(ratio: Any) -> Any:
    """Say which of some ratios to the usual level no air could have."""
    return (ratio < LEAST_RATIO) | (ratio > GREATEST_RATIO)


def with_stand_ins(network: Network) -> Network:
    """Return the network with a likely value for each censored reading, in place of the floor."""
    if network.censored is None:
        return network
    return replace(
        network, readings=(SHARE_OF_THE_LIMIT * network.censored).fillna(network.readings)
    )


def extreme_readings(network: Network) -> np.ndarray:
    """Mark the readings that lie far beyond their station's ordinary ups and downs."""
    readings = at_limits(network)
    usual = readings.median()
    usual = usual.where(usual > 0)
    upper = (readings.quantile(0.75) / usual).median()
    lower = (usual / readings.quantile(0.25).where(lambda low: low > 0)).median()
    quartile = np.fmin(upper, lower)  # a long episode raises the upper one
    return (readings > usual * max(EXTREME, quartile**QUARTILE_SPANS)).to_numpy()


def times_named(network: Network, times: pd.Index) -> str:
    """Name one time, or how many there are and their first and last."""
    first = network.clock.text(times[0])
    if len(times) == 1:
        return first
    return f"{counted(len(times), network.step)} from {first} to {network.clock.text(times[-1])}"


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
