"""Readings drawn from a sum."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.models.base import Draws
from pmtorch.models.sums.coefficients import centred
from pmtorch.models.sums.problem import Problem
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import cholesky


def prior_coefficients(problem: Problem, values: Draws) -> Draws:
    """Draw all the coefficients from their prior at these values."""
    design = problem.parts.design
    mean, sd = map(problem.data.observations.tensor, problem.parts.beta_prior)
    if sd.isinf().any():
        raise InputError('prior="flat" has no draws. Give a normal prior, or leave out prior=true.')
    normal = torch.randn_like(sd)
    root = design.prior_root(values, sd)
    return design.named(mean + (sd * normal if root is None else root @ normal))


def plausible_coefficients(problem: Problem, values: Draws) -> Draws:
    """Fit β roughly to the network's own readings, as weak priors are too vague to give air.

    Coefficients whose prior is learnt are drawn from it.
    """
    design = problem.parts.design
    observations = problem.data.observations
    fixed = slice(len(design.fixed_names))
    seen = observations.weight > 0
    columns = observations.design[seen][:, fixed]
    precision = columns.T @ columns + np.diag(observations.prior_sd[fixed] ** -2)
    response = observations.response - problem.means(values).cpu().numpy()
    shift = np.linalg.solve(precision, columns.T @ response[seen])
    beta = problem.data.beta_mean[fixed] + observations.tensor(shift)
    return (prior_coefficients(problem, values) if design.learnt else {}) | {"beta": beta}


def simulated(problem: Problem, truth: Draws, added: Tensor | float = 0) -> tuple[Network, Draws]:
    """Return the network with new readings, and the truth with what follows from it.

    `added` is a further part of the level, [days, stations].
    """
    parts = problem.parts.held_at(truth)
    network = problem.data.network
    ranges = parts.latent.derived({name: value[None] for name, value in truth.items()})
    truth = truth | {name: km[0] for name, km in ranges.items()}
    given = problem.at(truth)
    level = problem.data.matrix @ parts.design.coefficients(truth) + problem.means(truth) + added
    for process in given.daily:
        assert process.pacf is not None
        factor = cholesky(process.space.among_anchors())
        if problem.interpolation is not None:
            factor = problem.interpolation @ factor
        series = Autoregression(process.pacf).draw(len(level), factor.shape[1])
        level += given.scale[:, None] * (series @ factor.T)
    standard = parts.noise.standard_draws(level)
    if given.lasting:
        truth["w"] = problem.lasting_draw(truth)
        level += truth["w"]
    usual = parts.noise.variance_at(truth, network.sites)
    drawn = parts.transform.restore(parts.noise.drawn(truth, level, usual, standard))
    known = network.readings
    if parts.transform.differenced:
        first = problem.data.observations.tensor(known.bfill().iloc[0])
        drawn = parts.transform.forward(first) + drawn.cumsum(0)
    readings = known.mask(known.notna(), parts.transform.inverse(drawn).cpu().numpy())
    return replace(network, readings=readings, censored=None), centred(problem, truth)
