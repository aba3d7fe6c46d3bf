"""A few L-BFGS moves down an energy whose Hessian is roughly known."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

MOVES = 3
LONGEST_MOVE = 1.5
HALVINGS = 10
LEAST_GAIN = 1e-3
# A move must reach this share of its expected gain (Armijo's condition).
SUFFICIENT_DECREASE = 0.02

Function = Callable[[Tensor], Tensor]


def descend(energy: Function, point: Tensor, solve: Function) -> tuple[Tensor, Tensor, float]:
    """The point reached, its energy, and the gain expected of the last direction.

    `solve` applies the first guess at the inverse Hessian.
    """
    memory: list[tuple[Tensor, Tensor]] = []
    point = point.detach().requires_grad_()
    value = energy(point)
    (gradient,) = torch.autograd.grad(value, point)
    for _ in range(MOVES):
        direction = -_inverse_hessian(gradient, memory, solve)
        expected_gain = -float(direction @ gradient) / 2
        if expected_gain < LEAST_GAIN:
            break
        for move, share in _trials(direction):
            trial = (point + move).detach().requires_grad_()
            if (lower := energy(trial)) <= value - SUFFICIENT_DECREASE * share * expected_gain:
                break
        else:
            break
        (slope,) = torch.autograd.grad(lower, trial)
        if (slope - gradient) @ move > 0:
            memory.append((move, slope - gradient))
        point, value, gradient = trial, lower, slope
    return point.detach(), value.detach(), expected_gain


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
