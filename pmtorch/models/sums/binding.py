"""A model's parts, once they have learnt their scales and priors from the fitting data."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from pmtorch.core.network import Network
from pmtorch.models.base import Axes, Draws
from pmtorch.models.sums.choice import SolverChoice, chosen_solver
from pmtorch.models.sums.latent import Latent
from pmtorch.models.sums.model import Model
from pmtorch.parts.base import Context, Start
from pmtorch.parts.design import Design, Needs
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.terms import Intercept
from pmtorch.parts.transforms import Transform


@dataclass(frozen=True, eq=False)
class BoundParts:
    transform: Transform
    design: Design
    latent: Latent
    noise: Gaussian
    # Of the sampled parameters, by name.
    priors: Mapping[str, Any]
    starts: Mapping[str, Start]
    axes: Axes
    learns_transform: bool
    beta_prior: tuple[np.ndarray, np.ndarray]  # the coefficients' means and sds
    solver: SolverChoice
    device: torch.device

    @property
    def needs(self) -> Needs:
        of_terms = self.design.needs
        lasting = dict.fromkeys([*of_terms.lasting, *self.latent.variables])
        return of_terms._replace(lasting=tuple(lasting))

    def held_at(self, values: Draws) -> Self:
        """Return them with a learnt transform as it is at these values."""
        return replace(self, transform=self.transform.held_at(values))


def bind(
    model: Model, network: Network, device: torch.device, tables: Mapping[str, pd.DataFrame]
) -> tuple[BoundParts, np.ndarray]:
    """Return copies of the model's parts that have learnt from the network, and their design there.

    `tables` are those of a saved run.
    """
    model = copy.deepcopy(model)
    transform = model.transform
    as_fitted = replace(network, readings=model.noise.readings_of(network)[0])
    transform.learn(as_fitted)
    design = Design(model.terms, network, Intercept() if model.intercept else None)
    response = transform.response(as_fitted)
    context = Context(network, device, float(np.nanstd(response)), tables)
    model.noise.learn(context)
    latent = Latent(model.components, context)
    entered = len(context.priors)
    transform.enter(context)
    learns_transform = len(context.priors) > entered
    # The seasons come last in the summary.
    order = sorted(context.priors, key=lambda name: name.endswith("_season"))
    matrix = design.at_stations(network)
    seen = np.isfinite(response)
    parts = BoundParts(
        transform=transform,
        design=design,
        latent=latent,
        noise=model.noise,
        priors={name: context.priors[name] for name in order},
        starts=context.starts,
        axes=context.axes,
        learns_transform=learns_transform,
        beta_prior=design.prior(matrix[seen], response[seen]),
        solver=chosen_solver(model, latent, matrix.shape),
        device=device,
    )
    return parts, matrix
