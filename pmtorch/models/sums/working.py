"""Readings that are censored or not Gaussian, as Gaussian ones with working values and weights.

docs/algebra.md derives them. They hold at one value of the hyperparameters.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.episodes import Episodes, at_limits, find_episodes
from pmtorch.models.base import Draws
from pmtorch.models.sums.conditional import Conditioned
from pmtorch.models.sums.problem import Problem
from pmtorch.parts.noise import Cavity, Working

# Neighbouring readings move together, so a whole step would overshoot.
STEP = 0.8
# Passes end when the levels move less than this many of their sds, as a root mean square.
SETTLED = 0.01
# No smooth field explains a local episode, so the readings in and around one get this weight, which
# holds the level to them.
EPISODE_WEIGHT = 25.0


def least_weights(problem: Problem, fitted: Problem | None = None) -> Tensor:
    """Return the weight [days, stations] below which heavy-tailed noise discounts no reading.

    What neighbours share is signal. For forecasts that roll on from a `fitted` problem, no
    weight depends on a later day.
    """
    data = problem.data
    least = np.zeros(data.censored.shape)
    keeps_episodes = problem.parts.noise.episodes
    if problem.parts.latent.daily and (keeps_episodes or data.calibrated):
        usual = None if fitted is None else at_limits(fitted.data.network).median()
        episodes = find_episodes(data.network, usual)
        if keeps_episodes:
            held = _around(episodes, before=fitted is None)
            least = np.where(held, EPISODE_WEIGHT, episodes.shared)
        # Sensors are many and often wrong, so a plume only keeps their usual weight.
        least = np.where(data.by_sensor.cpu().numpy(), episodes.local, least)
    return data.observations.tensor(least * ~data.censored)


def _around(episodes: Episodes, before: bool) -> np.ndarray:
    """Mark the local episodes and the readings next to them, which they would else drag along."""
    same_time = episodes.local | episodes.beside
    around = same_time.copy()
    around[1:] |= same_time[:-1]
    if before:
        around[:-1] |= same_time[1:]
    return around & ~episodes.lone


@torch.no_grad()
def reweighted(problem: Problem, values: Draws, passes: int | None = None) -> Problem:
    """Return the problem with the working values that hold at `values`."""

    def cavity_of(problem: Problem) -> Cavity:
        rough = problem.solver.rough_summary(problem.at(values))
        return Conditioned(problem, values).cavity(rough)

    observations = problem.data.observations
    seen = observations.tensor(observations.weight) > 0
    least = least_weights(problem)
    last = None
    for _ in range(passes or problem.solver.most_passes):
        cavity = cavity_of(problem)
        if last is not None:
            moves = (cavity.mean - last).square() / cavity.variance
            if moves[seen].mean() < SETTLED**2:
                break
        offset, factor = (x.nan_to_num(0.0) for x in problem.parts.noise.working(cavity, values))
        factor = (factor / cavity.noise).where(cavity.censored, factor.maximum(least))
        problem = problem.with_working(_damped(problem.working, Working(offset, factor)))
        last = cavity.mean
    if problem.adjusted_readings.any():
        return replace(problem, cavities=cavity_of(problem))
    return problem


def _damped(old: Working | None, new: Working) -> Working:
    """Go part of the way from the old values to the new, in natural parameters."""
    if old is None:
        return new
    factor = old.factor.lerp(new.factor, STEP)
    pull = (old.factor * old.offset).lerp(new.factor * new.offset, STEP)
    return Working((pull / factor).nan_to_num(0.0), factor)
