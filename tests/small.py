"""Small networks and models."""

from dataclasses import replace

import pandas as pd
import torch

import pmtorch
from pmtorch.runs.config import compose, merged
from pmtorch.runs.run import build_model

QUICK = {"name": "laplace", "method": "mode", "draws": 100}


def network(stations=6, days=20, **options):
    return pmtorch.load_data("demo", stations=stations, days=days, **{"holdout": 2} | options)


def model(name, data, device="cpu", **options):
    config = merged(compose("train", [f"model={name}"]), {"model": options})
    return build_model(data, config, torch.device(device))


def with_readings(data, values):
    return replace(data, readings=pd.DataFrame(values, data.days, data.stations.index))
