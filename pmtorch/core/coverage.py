"""Which days a network's readings speak for. A period is judged by its readings, not its rows."""

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d, distance_transform_edt, grey_closing

from pmtorch.core.network import Network

DAYS_OF_THE_YEAR = 366
# A day is covered if this many days around it hold enough days with a reading.
WINDOW_DAYS = 31
# Enough is this many, or for a network that samples seldom, this share of its usual number.
ENOUGH_DAYS = 2
SHARE_OF_USUAL = 0.3
# Seasons change slowly, so an uncovered stretch shorter than this counts as read.
BRIDGED_DAYS = 45
# Readings that cover less of the year cannot tell a seasonal cycle from a spell of weather.
SHARE_FOR_A_CYCLE = 0.5
# With this share covered, a cycle is trusted to bridge the rest of the year.
SHARE_FOR_ALL_SEASONS = 0.8
# The level at the end of a known season holds for this many days more, a month past the readings.
DAYS_HELD = 16


def days_read(network: Network) -> pd.DatetimeIndex:
    """Return the calendar days on which any station has a reading."""
    return network.days[network.readings.notna().any(axis=1)].normalize().unique()


def covered_days(network: Network) -> pd.DatetimeIndex:
    """Return the days from the first to the last reading of each stretch of regular sampling.

    A stray reading, far from all others, is no such stretch.
    """
    read = days_read(network)
    calendar = pd.date_range(read[0], read[-1])
    is_read = calendar.isin(read)
    covered = _covered(is_read, "constant")
    stretch = pd.Series(is_read & covered).groupby(np.cumsum(~covered))
    begun = stretch.cummax()
    unfinished = stretch.transform(lambda days: days[::-1].cummax()[::-1])
    return calendar[(begun & unfinished).to_numpy()]


def seasons_read(network: Network) -> np.ndarray:
    """Say for each day of the year, from 0, whether its season has been read in any year."""
    is_read = np.isin(np.arange(DAYS_OF_THE_YEAR), days_read(network).day_of_year - 1)
    covered = _covered(is_read, "wrap")
    return grey_closing(covered, BRIDGED_DAYS, mode="wrap")


def shows_a_cycle(network: Network) -> bool:
    """Say whether enough of the year has been read to learn a seasonal cycle."""
    return bool(seasons_read(network).mean() >= SHARE_FOR_A_CYCLE)


def nearest_known_day(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Return for each day of the year how far off the nearest known season is, and its day there.

    The known seasons are those that were read, or all if only a short gap is left.
    """
    known = seasons_read(network)
    known |= known.mean() >= SHARE_FOR_ALL_SEASONS
    # Three years in a row, as December borders on January.
    distance, (nearest,) = distance_transform_edt(~np.tile(known, 3), return_indices=True)
    middle = slice(DAYS_OF_THE_YEAR, 2 * DAYS_OF_THE_YEAR)
    return distance[middle], nearest[middle] % DAYS_OF_THE_YEAR


def days_from_known_seasons(network: Network) -> np.ndarray:
    """Return how far each day of the year lies from the known seasons."""
    return nearest_known_day(network)[0]


def _covered(is_read: np.ndarray, ends: str) -> np.ndarray:
    nearby = convolve1d(is_read.astype(int), np.ones(WINDOW_DAYS, int), mode=ends)
    enough = min(ENOUGH_DAYS, SHARE_OF_USUAL * np.median(nearby[is_read]))
    return nearby >= enough
