"""What a fit has learnt of its sensors' calibration."""

import numpy as np
import pandas as pd
import torch

from pmtorch.core.network import INSTRUMENT, Sites
from pmtorch.models.base import Draws
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.spaces import precisions_by_group
from pmtorch.parts.calibration import SensorTerms
from pmtorch.parts.sensor_errors import OwnError

# A kind's curve is given at these quantiles of its readings, and of the humidity at its sensors.
READING_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
HUMIDITY_QUANTILES = (0.1, 0.5, 0.9)
INTERVAL = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}


def calibration_curves(problem: Problem, draws: Draws) -> pd.DataFrame:
    """Return what a reference reads when a typical sensor of each kind reads so much."""
    parts = problem.parts
    network = problem.data.network
    tensor = problem.data.observations.tensor
    assert parts.calibration is not None
    flat = {name: values.flatten(0, 1) for name, values in draws.items()}
    terms = next(term for term in parts.design.terms if isinstance(term, SensorTerms))
    coefficients = flat["beta"][:, [parts.design.fixed_names.index(name) for name in terms.names]]
    tables = []
    for number, kind in enumerate(terms.kinds):
        own = network.stations.index[network.stations[INSTRUMENT] == kind]
        readings = network.readings[own].stack().quantile(READING_QUANTILES).dropna()
        humidities = [np.nan]
        if any(x.kind == number and x.variable == "humidity" for x in terms.conditions):
            humidities = list(terms.weather["humidity"][own].stack().quantile(HUMIDITY_QUANTILES))
        axes = {INSTRUMENT: [kind], "humidity": humidities, "reading": readings}
        table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        sites = Sites(table, network.days[:1], {"humidity": table[["humidity"]].T})
        of_kind = tensor([number] * len(table)).long()
        response = parts.calibration.applied(flat, tensor([table["reading"]]), of_kind)[0][:, 0]
        level = response - coefficients @ tensor(terms.in_weather(sites)[0]).T
        levels = parts.transform.inverse(parts.transform.restore(level)).cpu().numpy()
        tables.append(table.assign(**{k: np.quantile(levels, q, 0) for k, q in INTERVAL.items()}))
    return pd.concat(tables, ignore_index=True)


def gain_sds(problem: Problem, typical: Draws) -> pd.Series:
    """Return about how well each sensor's gain is known, as the sd of its log.

    A gain is told from its place's own level only by the stations around it, and the scale of all
    rests on the references' own levels.
    """
    network = problem.data.network
    stations = problem.data.stations
    lasting = problem.parts.latent.lasting
    gain = next(part for part in lasting if isinstance(part, OwnError))
    priors = gain.at(typical, stations)
    precisions = torch.empty_like(priors)
    for rows, precision in precisions_by_group(lasting, typical, stations, np.arange(len(priors))):
        precisions[rows] = precision.diagonal()
    by_sensor = problem.data.by_sensor[0]
    own = (priors - priors.square() * precisions).clamp(min=0)
    sds = problem.parts.transform.unit * (own + 1 / precisions[~by_sensor].sum()).sqrt()
    return pd.Series(sds.cpu().numpy(), network.stations.index)[by_sensor.cpu().numpy()]
