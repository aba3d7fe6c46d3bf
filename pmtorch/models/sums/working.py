"""Readings that are censored or heavy-tailed, as Gaussian ones with working values and weights.

docs/algebra.md derives both. They hold at one value of the hyperparameters.
"""

import torch

from pmtorch.models.base import Draws
from pmtorch.models.sums.conditional import Given
from pmtorch.models.sums.state import State
from pmtorch.parts.likelihoods import Cavity

# Neighbouring readings move together, so a whole step would overshoot.
STEP = 0.8
# Passes end when the levels move less than this many of their sds, as a root mean square.
SETTLED = 0.01


@torch.no_grad()
def reweighted(state: State, values: Draws, passes: int | None = None) -> State:
    def cavity_of(state: State) -> Cavity:
        return Given(state, values).cavity(state.rough_summary(values))

    last = None
    for _ in range(passes or state.most_passes):
        cavity, seen = cavity_of(state), state.observed.tensor(state.observed.weight) > 0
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
    if state.censored.any():
        cavity = cavity_of(state)
        state.cavities = Cavity(*(part[cavity.censored] for part in cavity))
    return state
