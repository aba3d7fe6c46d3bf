"""A quick test of every fit: is it far worse than inverse distance where no station stands?"""

import math
from dataclasses import replace

import numpy as np
import torch

from pmtorch.core.errors import InputError
from pmtorch.core.instruments import references
from pmtorch.core.interpolation import inverse_distance
from pmtorch.core.network import Network
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import Findings, QuadraturePoints, ReadingModel
from pmtorch.tasks.trust.evidence import with_stand_ins

FOLDS = 3
FEWEST_STATIONS = 6
# Ratios of the model's error to that of inverse distance.
WORSE, FAR_WORSE = 1.3, 2.0
# A large network is tested on so many station-days, but on some steps at least.
STATION_DAYS, FEWEST_STEPS = 25_000, 14
# Inverse distance weighs every station for each, so a fold is scored at no more than these.
MOST_SCORED = 2000


def busiest_stretch(network: Network) -> Network:
    """Return the run of days with the most readings."""
    length = min(max(STATION_DAYS // len(network.stations), FEWEST_STEPS), len(network.days))
    last = int(np.nanargmax(network.readings.count(axis=1).rolling(length).sum()))
    return replace(network, readings=network.readings.iloc[last + 1 - length : last + 1])


@torch.no_grad()
def against_inverse_distance(model: ReadingModel, support: QuadraturePoints) -> Findings:
    """By the mean absolute error on the model's scale, with a third of the stations left out."""
    network, transform = model.network, model.transform
    if len(network.stations) < FEWEST_STATIONS or transform.differenced:
        return Findings()
    if model.traits.minibatches:
        network = references(busiest_stretch(model.whole_network))
    values = (support if model.traits.label_switching else support.averaged()).points()[0]
    observed = transform.unscaled(with_stand_ins(network).readings)
    errors = np.zeros(2)
    sites = with_weather_filled(network, model.needs.weather)[0]
    numbers = np.arange(len(network.stations))
    step = math.ceil(len(numbers) / (FOLDS * MOST_SCORED))
    for first in range(1 if model.traits.minibatches or step > 1 else FOLDS):
        fold = numbers % FOLDS == first
        scored = numbers[fold][::step]
        try:
            rest = model.given(replace(network, readings=network.readings.loc[:, ~fold]))
            ours = rest.conditional(values).moments(sites.part(scored), noise=False)[0]
        except InputError:  # the rest are too few for this model
            return Findings()
        plain = inverse_distance(observed[:, ~fold], network.xyz[~fold], network.xyz[scored])
        plain = np.nan_to_num(plain, nan=np.nanmean(observed[:, ~fold]))
        both = ours.cpu().numpy(), plain
        errors += [np.nansum(np.abs(each - observed[:, scored])) for each in both]
    ratio = float(errors[0] / max(errors[1], 1e-300))
    found = Findings(metrics={"error_over_inverse_distance": ratio})
    finding = f"its error at stations left out is {ratio:,.1f} times that of inverse distance"
    if ratio > FAR_WORSE and model.traits.maps_days:
        remedy = "Add model.station_effects=true, use fewer covariates, or run pmtorch screen."
        found.checks.append(("Skill", False, finding, remedy))
    elif ratio > WORSE:
        advice = (
            "Check it with pmtorch validate"
            if model.traits.maps_days
            else "For maps, fit model=spacetime"
        )
        found.notes.append(f"This model maps poorly: {finding}. {advice}.")
    return found
