"""Readings that are censored or heavy-tailed, as Gaussian ones with working values and weights.

docs/algebra.md derives both. They hold at one value of the hyperparameters.
"""

import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sums.conditional import Given
from pmtorch.models.sums.state import State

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
        if state.working is not None:  # in natural parameters
            old_offset, old_factor = state.working
            mixed = old_factor.lerp(factor, STEP)
            offset, factor = (
                ((old_factor * old_offset).lerp(factor * offset, STEP) / mixed).nan_to_num(0.0),
                mixed,
            )
        state, last = state.with_working(offset, factor), cavity.mean
        given = Given(state, values)
    return _with_noise_correction(state, given) if state.censored.any() else state


def _with_noise_correction(state: State, given: Given) -> State:
    """A censored reading's working variance is σ² plus a constant, but the solver scales all of it
    with σ². This finds the terms that put the slope and the curvature in log σ² right."""
    assert state.working is not None
    cavity, (offset, factor) = given.cavity(), state.working
    working = cavity.noise / factor
    share = working / (cavity.variance + working)
    square = (cavity.response + offset - cavity.mean).square() / (cavity.variance + working)
    slope, curvature = (
        (factor - 1) * share * (square - 1) / 2,
        (1 - factor.square()) * share.square() / 2,
    )

    def by_group(each: Tensor) -> Tensor:
        totals = each.new_zeros(state.observed.groups)
        return totals.index_add_(
            0,
            state.observed.tensor(state.observed.group).long(),
            each.where(cavity.censored, 0).sum(1),
        )

    state.noise_correction = (
        state.noise.variances(given.values),
        by_group(slope),
        by_group(curvature),
    )
    return state
