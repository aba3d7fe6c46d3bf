"""A few L-BFGS moves down an energy whose Hessian is roughly known."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

MOVES = 3
LONGEST_MOVE = 1.5
HALVINGS = 10
LEAST_PROMISE = 1e-3
# A move must gain this share of what the slope promises.
ENOUGH = 0.02

Function = Callable[[Tensor], Tensor]


def descend(energy: Function, point: Tensor, solve: Function) -> tuple[Tensor, Tensor, float]:
    """The point reached, its energy, and the gain that the last direction promised.

    `solve` applies the first guess at the inverse Hessian.
    """
    memory: list[tuple[Tensor, Tensor]] = []
    point = point.detach().requires_grad_()
    value = energy(point)
    (gradient,) = torch.autograd.grad(value, point)
    for _ in range(MOVES):
        direction = -_inverse_hessian(gradient, memory, solve)
        promised = -float(direction @ gradient) / 2
        if promised < LEAST_PROMISE:
            break
        for move, share in _trials(direction):
            trial = (point + move).detach().requires_grad_()
            if (lower := energy(trial)) <= value - ENOUGH * share * promised:
                break
        else:
            break
        (slope,) = torch.autograd.grad(lower, trial)
        if (slope - gradient) @ move > 0:
            memory.append((move, slope - gradient))
        point, value, gradient = trial, lower, slope
    return point.detach(), value.detach(), promised


def _trials(direction: Tensor) -> Iterator[tuple[Tensor, float]]:
    """Moves to try, each with its share of the full one. Cutting off the few wild entries is
    mostly best; where that spoils the direction, it is shortened whole."""
    longest = float(direction.abs().max())
    if longest > LONGEST_MOVE:
        for share in (1, 0.5):
            yield share * direction.clamp(-LONGEST_MOVE, LONGEST_MOVE), share
    for halvings in range(HALVINGS):
        share = min(1, 2 * LONGEST_MOVE / longest) / 2**halvings
        yield share * direction, share


def _inverse_hessian(
    vector: Tensor, memory: list[tuple[Tensor, Tensor]], solve: Function
) -> Tensor:
    if not memory:
        return solve(vector)
    move, change = memory[-1]
    along = move @ vector / (move @ change)
    inner = _inverse_hessian(vector - along * change, memory[:-1], solve)
    return inner + (along - change @ inner / (move @ change)) * move
