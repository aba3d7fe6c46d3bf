"""Readings that are censored or heavy-tailed, as Gaussian ones with working values and weights.

docs/algebra.md derives both. They hold at one value of the hyperparameters.
"""

import torch

from pmtorch.models.base import Draws
from pmtorch.models.sums.conditional import Given
from pmtorch.models.sums.state import State
from pmtorch.parts.likelihoods import Cavity

MOST_PASSES = 25
# Neighbouring readings move together, so a whole step would overshoot.
STEP = 0.8
# Passes end when the levels move less than this many of their sds, as a root mean square.
SETTLED = 0.01


@torch.no_grad()
def reweighted(state: State, values: Draws, passes: int = MOST_PASSES) -> State:
    given, last = Given(state, values), None
    for _ in range(passes):
        cavity, seen = given.cavity(), state.observed.tensor(state.observed.weight) > 0
        if last is not None and (
            ((cavity.mean - last).square() / cavity.variance)[seen].mean() < SETTLED**2
        ):
            break
        offset, factor = (x.nan_to_num(0.0) for x in state.noise.working(cavity))
        factor = (factor / cavity.noise).where(cavity.censored, factor)
        if state.working is not None:  # in natural parameters
            old_offset, old_factor = state.working
            mixed = old_factor.lerp(factor, STEP)
            offset, factor = (
                ((old_factor * old_offset).lerp(factor * offset, STEP) / mixed).nan_to_num(0.0),
                mixed,
            )
        state, last = state.with_working(offset, factor), cavity.mean
        given = Given(state, values)
    if state.censored.any():
        cavity = given.cavity()
        state.cavities = Cavity(*(part[cavity.censored] for part in cavity))
    return state
