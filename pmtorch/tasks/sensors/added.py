"""What the sensors add: the skill at references left out, with them and without."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.instruments import references
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import QuadraturePoints
from pmtorch.models.sensors.view import AtReferences
from pmtorch.tasks.predictive import predictive, station_days
from pmtorch.tasks.scoring.scores import score
from pmtorch.tasks.trust.skill import busiest_stretch

FOLDS = 3
# So few references are left out one by one, as the rest would else be too few to map from.
FEW_REFERENCES = 6
WITH_SENSORS = "with sensors"
MONITORS_ALONE = "monitors alone"
SCORES = ["n", "rmse", "bias", "crps", "log_rmse", "coverage"]


def skill_added(model: AtReferences, typical: QuadraturePoints) -> pd.DataFrame | None:
    """Return the scores of both, or None if there are too few references to leave one out."""
    network = references(busiest_stretch(model.whole_network))
    measuring = np.flatnonzero(network.readings.notna().any())
    if len(measuring) < 2:
        return None
    sites = with_weather_filled(network, model.needs.weather)[0]
    tables: dict[str, list[pd.DataFrame]] = {WITH_SENSORS: [], MONITORS_ALONE: []}
    folds = len(measuring) if len(measuring) <= FEW_REFERENCES else FOLDS
    for first in range(folds):
        fold = measuring[first::folds]
        observed = network.readings.iloc[:, fold]
        rest = replace(network, readings=network.readings.drop(columns=observed.columns))
        models = {WITH_SENSORS: model.given(rest), MONITORS_ALONE: model.without_sensors(rest)}
        for method, given in models.items():
            table = predictive(given, typical, sites.part(fold), noise=True, observed=observed)
            tables[method].append(pd.concat([station_days(observed), table], axis=1))
    rows = {
        method: score(pd.concat(own, ignore_index=True).dropna(subset="observed"), None, "")
        for method, own in tables.items()
    }
    return pd.DataFrame.from_dict(rows, "index")[SCORES].rename_axis("method").reset_index()
