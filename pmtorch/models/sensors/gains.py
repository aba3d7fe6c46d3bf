"""How well a fit knows its sensors' gains."""

import numpy as np
import pandas as pd
import torch

from pmtorch.models.base import Draws
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.spaces import precisions_by_group
from pmtorch.parts.sensor_errors import OwnError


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
