"""A fit, held against the readings that it was fitted to."""

import numpy as np
import pandas as pd

from pmtorch.core.episodes import READINGS_FOR_AN_EPISODE, find_episodes
from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.models.base import Findings, QuadraturePoints, ReadingModel
from pmtorch.tasks.screening.findings import figure
from pmtorch.tasks.trust.data import of_changing_unit, of_data
from pmtorch.tasks.trust.evidence import FACTOR, highest_named, is_judged
from pmtorch.tasks.trust.skill import against_inverse_distance

FEWEST_READINGS = 10
# A reading that the fit misses matters if it is among the network's highest.
HIGH_QUANTILE = 0.95
# Every large network has a few. Under one reading in so many, only maps of their times are doubted.
READINGS_FOR_A_MISS = 5000


def of_fit(model: ReadingModel, support: QuadraturePoints, fitted: pd.DataFrame) -> Findings:
    """Return the warnings, and the failed checks where the readings contradict the fit.

    `fitted` is the table of that name, with a row for each station and time.
    """
    network = model.network
    found = Findings(warnings=of_data(network)) + against_inverse_distance(model, support)
    if not is_judged(network):
        return found
    if of_changing_unit(network):
        finding = "the whole network's level changes by a factor that no air could"
        found.checks.append(("One unit", False, finding, "Convert the readings to one unit."))
    mean = _like_readings(fitted["mean"], network)
    found += _beyond_the_readings(network, mean)
    if model.traits.maps_days:
        found += _station_levels(network, mean)
        found += _missed_readings(network, mean, _like_readings(fitted["q97.5"], network))
    return found


def _like_readings(column: pd.Series, network: Network) -> pd.DataFrame:
    by_station = column.to_numpy().reshape(len(network.stations), -1)
    return pd.DataFrame(by_station.T, *network.readings.axes)


def _beyond_the_readings(network: Network, mean: pd.DataFrame) -> Findings:
    highest = network.readings.max(axis=None)
    if not mean.max(axis=None) > FACTOR * highest:
        return Findings()
    time, station = mean.stack().idxmax()
    finding = (
        f"it expects {figure(mean.max(axis=None))} at {station} on {network.clock.text(time)}, "
        f"and the highest reading is {figure(highest)}"
    )
    remedy = "Run pmtorch screen, or fit model=spacetime with fewer covariates."
    return Findings(checks=[("Within the readings", False, finding, remedy)])


def _station_levels(network: Network, mean: pd.DataFrame) -> Findings:
    """By medians, so that a spike which the fit discounts does not count against it."""
    readings = network.readings
    if network.censored is not None:
        readings = readings.where(network.censored.isna())
    read = readings.median().where(readings.count() >= FEWEST_READINGS)
    fitted = mean.where(readings.notna()).median()
    off = read.index[(fitted > FACTOR * read) | (read > FACTOR * fitted)]
    if off.empty:
        return Findings()
    finding = (
        f"it misses the usual level of {counted(len(off), 'station')}, such as {off[0]}, which "
        f"reads {figure(read[off[0]])} and is fitted as {figure(fitted[off[0]])}"
    )
    remedy = "Look at those with pmtorch screen, or give the model station effects."
    return Findings(checks=[("Stations' levels", False, finding, remedy)])


def _missed_readings(network: Network, mean: pd.DataFrame, upper: pd.DataFrame) -> Findings:
    """Name the high readings that the fit does not follow. It must follow steep episodes."""
    readings = network.readings
    high = readings.stack().quantile(HIGH_QUANTILE)
    missed = (readings > np.maximum(FACTOR * mean, upper).clip(lower=high)).to_numpy()
    if not missed.any():
        return Findings()
    episodes = find_episodes(network)
    found = Findings()
    erased = missed & episodes.steep
    if erased.sum() * READINGS_FOR_AN_EPISODE >= network.n_observations:
        named = highest_named(network, erased, mean)
        missed = missed & ~erased
        finding = f"it smooths away an episode that neighbours share: {named}"
        remedy = "Fit with Student noise (model.noise=student), which keeps such episodes."
        found.checks.append(("Episodes", False, finding, remedy))
    if (discounted := missed & (episodes.lone | episodes.shared)).any():
        common = discounted.sum() * READINGS_FOR_A_MISS >= network.n_observations
        remarks = found.warnings if common else found.notes
        remarks.append(
            f"The fit takes {counted(discounted.sum(), 'high reading')} mostly for noise: "
            f"{highest_named(network, discounted, mean)}. If such a reading is real, maps of that "
            "time are too low around it. If it is a fault, leave it out with data.exclude."
        )
    return found
