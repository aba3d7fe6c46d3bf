"""A finished fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pmtorch.core.config import Config
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.inference.diagnostics import elements
from pmtorch.io.pollutants import predicting
from pmtorch.models import pyro_function
from pmtorch.models.base import BoundModel, Draws, QuadraturePoints, ReadingModel, prior_draw
from pmtorch.models.families import Own, build_model
from pmtorch.models.sums.description import described, outline, require_parts
from pmtorch.models.sums.model import Model


@dataclass(eq=False)
class Run:
    """`network` is the data as loaded. A model may fit a part of it: see `model.network`."""

    config: Config
    network: Network
    device: torch.device
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    support: QuadraturePoints
    metrics: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # summary, fitted, pointwise, and the model's own
    parts: Own | None = None  # as they were given in Python

    @cached_property
    def model(self) -> BoundModel:
        return self.model_on(self.network, self.tables).settled(self.support)

    def model_on(self, network: Network, tables: dict[str, pd.DataFrame]) -> BoundModel:
        """Learnt anew, but for what `tables` hold."""
        require_parts(self.config["model"], self.parts)
        return build_model(network, self.config["model"], self.device, self.parts, tables)

    def of(self, pollutant: str | None) -> "Run":
        """To predict another pollutant of a joint model. `tables` stay those of the first."""
        network = predicting(self.network, pollutant)
        return self if network is self.network else replace(self, network=network)

    def adopt(self, parts: Own) -> None:
        """Take the parts or the function that was fitted, as far as the run can tell that it is."""
        self.parts = parts
        same = self._is_of(parts)
        if same:
            found = self.model.initial_values() if callable(parts) else prior_draw(self.model)
            saved = self.support.points()[0]
            same = {k: x.shape for k, x in found.items()} == {k: x.shape for k, x in saved.items()}
        if not same:
            raise InputError(
                f"model= is not the model of this run, {self.name}, whose config.yaml describes "
                "it. Give the same parts, in the same order."
            )

    def _is_of(self, parts: Own) -> bool:
        saved = self.config["model"]
        if not isinstance(parts, Model):
            return saved["family"] == pyro_function.FAMILY
        terms = list(self.posterior["term"].to_numpy()) if "term" in self.posterior.coords else []
        if saved["family"] != "sum" or list(self.model.axes()["beta"]["term"]) != terms:
            return False
        # A description from Python, unlike a file, states every argument.
        return outline(saved) == outline(described(parts)) or "folder" in saved

    @cached_property
    def draws(self) -> Draws:
        """The posterior as tensors, [chain, draw, ...]."""
        arrays = self.posterior.data_vars.items()
        return {str(name): torch.tensor(x.to_numpy(), device=self.device) for name, x in arrays}

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """The draws [chain, draw] of each single number that means the same in every draw."""
        unlabelled = self.model.traits.label_switching
        return elements(self.posterior.drop_vars(unlabelled, errors="ignore"))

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
                f"model={self.name}. Fit model=spacetime, or a pmtorch.Model of parts."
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
