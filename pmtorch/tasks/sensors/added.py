"""What the sensors add: the skill at references left out, with them and without."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.instruments import references
from pmtorch.core.network import Network
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.tasks.predictive import predictive, station_days
from pmtorch.tasks.scoring.scores import score
from pmtorch.tasks.trust.skill import busiest_stretch

FOLDS = 3
# So few references are left out one by one, as the rest would else be too few to map from.
FEW_REFERENCES = 6
SCORES = ["n", "rmse", "bias", "crps", "log_rmse", "coverage"]


class Fitted(NamedTuple):
    """A model, and the one value of its hyperparameters at which it is compared."""

    model: ReadingModel
    typical: QuadraturePoints


def skill_added(with_sensors: Fitted, alone: Fitted) -> pd.DataFrame | None:
    """Return the scores of both, or None if there are too few references to leave one out."""
    network = references(busiest_stretch(with_sensors.model.whole_network))
    if network.readings.notna().any().sum() < 2:
        return None
    fits = {"with sensors": with_sensors, "references alone": alone}
    rows = {method: score(_left_out(fit, network), None, "") for method, fit in fits.items()}
    return pd.DataFrame.from_dict(rows, "index")[SCORES].rename_axis("method").reset_index()


def _left_out(fit: Fitted, network: Network) -> pd.DataFrame:
    measuring = np.flatnonzero(network.readings.notna().any())
    folds = len(measuring) if len(measuring) <= FEW_REFERENCES else FOLDS
    sites = with_weather_filled(network, fit.model.needs.weather)[0]
    tables = []
    for first in range(folds):
        fold = measuring[first::folds]
        observed = network.readings.iloc[:, fold]
        rest = replace(network, readings=network.readings.drop(columns=observed.columns))
        given = fit.model.given(rest)
        table = predictive(given, fit.typical, sites.part(fold), noise=True, observed=observed)
        tables.append(pd.concat([station_days(observed), table], axis=1))
    return pd.concat(tables, ignore_index=True).dropna(subset="observed")
