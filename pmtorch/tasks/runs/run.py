"""A finished fit."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import pandas as pd
import torch
import xarray as xr

from pmtorch.core.config import Config
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.models.base import BoundModel, Draws, ReadingModel, Support


def model_class(config: Config) -> type[BoundModel]:
    return import_module(f"pmtorch.models.{config['model']['family']}").MODEL


def build_model(network: Network, config: Config, device: torch.device) -> BoundModel:
    family = model_class(config)
    return family(network, family.Options.parse(config["model"], "model"), device)


@dataclass(eq=False)
class Run:
    """`network` is the data as loaded. A model may fit a part of it: see `model.network`."""

    config: Config
    network: Network
    device: torch.device
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    support: Support
    metrics: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # summary, fitted, pointwise, and the model's own

    @cached_property
    def model(self) -> BoundModel:
        model = build_model(self.network, self.config, self.device)
        model.reopen(self.tables)
        return model

    @cached_property
    def draws(self) -> Draws:
        """The posterior as tensors, [chain, draw, ...]."""
        arrays = self.posterior.data_vars.items()
        return {str(name): torch.tensor(x.to_numpy(), device=self.device) for name, x in arrays}

    @property
    def summary(self) -> pd.DataFrame:
        """Indexed by parameter."""
        return self.tables["summary"].set_index("parameter")

    @property
    def name(self) -> str:
        return self.config["model"]["name"]

    def reading_model(self, task: str) -> ReadingModel:
        if not isinstance(self.model, ReadingModel):
            raise InputError(
                f"{task} needs a model of one pollutant's readings, and this run is of "
                f"model={self.name}. Fit model=spacetime."
            )
        return self.model

    @property
    def cautions(self) -> list[str]:
        """What anything made from this run must repeat."""
        failed = [check for check in self.metrics["checks"] if not check["passed"]]
        lines = [
            f"The fit failed a check. {c['name']}: {c['finding']}. {c['remedy']}" for c in failed
        ]
        return lines + self.metrics["warnings"]
