"""Readings that are censored or heavy-tailed, as Gaussian ones with working values and weights.

docs/algebra.md derives both. They hold at one value of the hyperparameters.
"""

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.episodes import Episodes, at_limits, find_episodes
from pmtorch.models.base import Draws
from pmtorch.models.sums.conditional import Given
from pmtorch.models.sums.state import State
from pmtorch.parts.likelihoods import Cavity

# Neighbouring readings move together, so a whole step would overshoot.
STEP = 0.8
# Passes end when the levels move less than this many of their sds, as a root mean square.
SETTLED = 0.01
# No smooth field explains a local episode, so the readings in and around one get this weight, which
# holds the level to them.
EPISODE_WEIGHT = 25.0


def least_weights(state: State, fitted: State | None = None) -> Tensor:
    """Return the weight [days, stations] below which heavy-tailed noise discounts no reading.

    What neighbours share is signal. For forecasts that roll on from a `fitted` state, no weight
    depends on a later day.
    """
    if not (state.noise.heavy_tailed and state.latent.daily):
        return state.observed.tensor(np.zeros(state.censored.shape))
    usual = None if fitted is None else at_limits(fitted.network).median()
    episodes = find_episodes(state.network, usual)
    held = _around(episodes, before=fitted is None)
    least = np.where(held, EPISODE_WEIGHT, episodes.shared)
    return state.observed.tensor(least * ~state.censored)


def _around(episodes: Episodes, before: bool) -> np.ndarray:
    """Mark the local episodes and the readings next to them, which they would else drag along."""
    same_time = episodes.local | episodes.beside
    around = same_time.copy()
    around[1:] |= same_time[:-1]
    if before:
        around[:-1] |= same_time[1:]
    return around & ~episodes.lone


@torch.no_grad()
def reweighted(state: State, values: Draws, passes: int | None = None) -> State:
    def cavity_of(state: State) -> Cavity:
        return Given(state, values).cavity(state.rough_summary(values))

    last = None
    least = least_weights(state)
    for _ in range(passes or state.most_passes):
        cavity, seen = cavity_of(state), state.observed.tensor(state.observed.weight) > 0
        if last is not None and (
            ((cavity.mean - last).square() / cavity.variance)[seen].mean() < SETTLED**2
        ):
            break
        offset, factor = (x.nan_to_num(0.0) for x in state.noise.working(cavity))
        factor = (factor / cavity.noise).where(cavity.censored, factor.maximum(least))
        if state.working is not None:  # in natural parameters
            old_offset, old_factor = state.working
            mixed = old_factor.lerp(factor, STEP)
            offset, factor = (
                ((old_factor * old_offset).lerp(factor * offset, STEP) / mixed).nan_to_num(0.0),
                mixed,
            )
        state, last = state.with_working(offset, factor), cavity.mean
    if state.censored.any():
        cavity = cavity_of(state)
        state.cavities = Cavity(*(part[cavity.censored] for part in cavity))
    return state
