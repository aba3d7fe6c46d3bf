"""A model's parts, once they have learnt their scales and priors from the fitting data."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.models.base import Axes, Draws
from pmtorch.models.sums.choice import SolverChoice, chosen_solver
from pmtorch.models.sums.latent import Latent
from pmtorch.models.sums.model import Model
from pmtorch.parts.base import Context, Start
from pmtorch.parts.calibration import Calibration
from pmtorch.parts.design import Design, Needs
from pmtorch.parts.means import BoundMean
from pmtorch.parts.noise import Noise
from pmtorch.parts.regional import RegionalVariance
from pmtorch.parts.terms import Intercept
from pmtorch.parts.transforms import Transform
from pmtorch.parts.user_code import NoSampling


@dataclass(frozen=True, eq=False)
class BoundParts:
    transform: Transform
    calibration: Calibration | None
    design: Design
    means: Sequence[BoundMean]
    latent: Latent
    noise: Noise
    regional: RegionalVariance | None
    needs: Needs
    # Of the sampled parameters, by name.
    priors: Mapping[str, Any]
    starts: Mapping[str, Start]
    axes: Axes
    learns_transform: bool
    beta_prior: tuple[np.ndarray, np.ndarray]  # the coefficients' means and sds
    solver: SolverChoice
    device: torch.device

    def held_at(self, values: Draws) -> Self:
        """Return them with a learnt transform and calibration as they are at these values."""
        calibration = self.calibration and self.calibration.held_at(values)
        return replace(self, transform=self.transform.held_at(values), calibration=calibration)


class Binding(NamedTuple):
    parts: BoundParts
    network: Network  # with any stand-ins for readings that the transform does not take
    matrix: np.ndarray  # the design at its stations


def bind(
    model: Model, network: Network, device: torch.device, tables: Mapping[str, pd.DataFrame]
) -> Binding:
    """Let copies of the model's parts learn from the network. `tables` are those of a saved run."""
    with NoSampling():
        return _bind(copy.deepcopy(model), network, device, tables)


def _bind(
    model: Model, network: Network, device: torch.device, tables: Mapping[str, pd.DataFrame]
) -> Binding:
    transform = model.transform
    network = model.noise.with_stand_ins(network)
    as_fitted = replace(network, readings=model.noise.readings_of(network)[0])
    transform.learn(as_fitted)
    response = transform.response(as_fitted)
    context = Context(network, device, transform, float(np.nanstd(response)), tables)
    model.noise.learn(context)
    latent = Latent(model.components, context)
    means = [mean.bound(context) for mean in model.means]
    _require_own_tables(means)
    terms = [*model.terms, *latent.varying, *(mean.tangent for mean in means if mean.tangent)]
    design = Design(terms, network, Intercept() if model.intercept else None)
    for term in design.learnt:
        term.enter(context)
    of_transform = _entered(transform, context)
    if model.calibration:
        model.calibration.enter(context, transform, of_transform)
    # The seasons come last in the summary.
    order = sorted(context.priors, key=lambda name: name.endswith("_season"))
    matrix = design.at_stations(network)
    seen = np.isfinite(response)
    needs = Needs.of([*design.terms, *(each for mean in means for each in mean.inputs)], network)
    lasting = dict.fromkeys([*needs.lasting, *latent.variables, *model.noise.variables])
    groupings = [model.noise.grouping, *(term.grouping for term in latent.varying)]
    groups = dict.fromkeys(grouping.column for grouping in groupings if grouping)
    parts = BoundParts(
        transform=transform,
        calibration=model.calibration,
        design=design,
        means=means,
        latent=latent,
        noise=model.noise,
        regional=next(iter(model.regional), None),
        needs=needs._replace(
            lasting=tuple(lasting), groups=tuple(groups), meshes=latent.own_meshes
        ),
        priors={name: context.priors[name] for name in order},
        starts=context.starts,
        axes=context.axes | {x.reported_as: {x.axis: x.labels} for x in design.learnt},
        learns_transform=bool(of_transform or model.calibration),
        beta_prior=design.prior(matrix[seen], response[seen]),
        solver=chosen_solver(model, latent, matrix.shape, device),
        device=device,
    )
    return Binding(parts, network, matrix)


def _require_own_tables(means: Sequence[BoundMean]) -> None:
    tables = [mean.table for mean in means if mean.table]
    if len(set(tables)) < len(tables):
        raise InputError("Two modules would keep their weights under one name. Give one a name=.")


def _entered(transform: Transform, context: Context) -> list[str]:
    """Enter the transform's parameters, and return their names."""
    before = len(context.priors)
    transform.enter(context)
    if len(context.priors) == before:
        return []
    own = type(transform)
    if own.moved is Transform.moved or own.held_at is Transform.held_at:
        raise InputError(
            f"{own.__name__} enters parameters, which the fit could not use. Give it the methods "
            "moved and held_at too, as parts.Power has them."
        )
    return list(context.priors)[before:]
