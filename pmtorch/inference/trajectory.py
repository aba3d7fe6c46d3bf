"""One transition of the No-U-Turn sampler, in coordinates where the mass is the identity.

It is Hoffman and Gelman's (2014), with multinomial draws and the turning rule of Betancourt (2017).
A transition is a generator: it yields each leapfrog step that it wants, and is sent the state that
follows. So it never calls a density, and the steps of many chains can be taken together.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

# A step that loses this much log density, momentum included, has left the trajectory.
DIVERGENCE = 1000.0


class State(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    gradient: np.ndarray
    log_density: float
    energy: float


Result = TypeVar("Result")
# Yields a state and a signed step size.
Stepping = Generator[tuple[State, float], State, Result]


class _Tree(NamedTuple):
    """A stretch of trajectory, in the order in which it grew."""

    first: State
    last: State
    drawn: State
    momentum: np.ndarray  # the sum over its states
    log_weight: float


def _turns(momentum: np.ndarray, one: State, other: State) -> bool:
    return momentum.dot(one.momentum) <= 0 or momentum.dot(other.momentum) <= 0


class Transition:
    def __init__(self, start: State, step_size: float, random: np.random.Generator) -> None:
        momentum = random.standard_normal(len(start.position))
        self.energy = float(momentum.dot(momentum)) / 2 - start.log_density
        self.start = State(start.position, momentum, start.gradient, start.log_density, self.energy)
        self.step_size, self.uniform = step_size, random.random
        self.steps, self.accepted, self.diverged = 0, 0.0, False

    @property
    def acceptance(self) -> float:
        """The mean chance that Metropolis would accept one of its states."""
        return self.accepted / self.steps

    def draw(self, max_depth: int) -> Stepping[State]:
        """Double the trajectory, forwards or backwards at random, until it turns back."""
        start, step = self.start, self.step_size
        tree = _Tree(start, start, start, start.momentum, 0.0)
        for depth in range(max_depth):
            if self.uniform() < 0.5:
                tree, step = _Tree(tree.last, tree.first, *tree[2:]), -step
            more = yield from self._grow(tree.last, step, depth)
            if more is None:
                break
            tree, turned = self._joined(tree, more, favour_later=True)
            if turned:
                break
        return tree.drawn

    def _grow(self, edge: State, step: float, depth: int) -> Stepping[_Tree | None]:
        """2^depth states beyond `edge`; None if they diverge or turn among themselves."""
        if depth == 0:
            state = yield edge, step
            gain, self.steps = self.energy - state.energy, self.steps + 1
            if not gain > -DIVERGENCE:
                self.diverged = True
                return None
            self.accepted += math.exp(gain) if gain < 0 else 1
            return _Tree(state, state, state, state.momentum, gain)
        earlier = yield from self._grow(edge, step, depth - 1)
        if earlier is None:
            return None
        later = yield from self._grow(earlier.last, step, depth - 1)
        if later is None:
            return None
        tree, turned = self._joined(earlier, later, favour_later=False)
        return None if turned else tree

    def _joined(self, earlier: _Tree, later: _Tree, favour_later: bool) -> tuple[_Tree, bool]:
        """With whether it turns: as a whole, or either half with the next state of the other.
        A normal posterior needs those, as its trajectories can come full circle unnoticed."""
        lead = later.log_weight - earlier.log_weight
        total = earlier.log_weight + max(lead, 0) + math.log1p(math.exp(-abs(lead)))
        chance = math.exp(min(lead, 0) if favour_later else later.log_weight - total)
        drawn = later.drawn if self.uniform() < chance else earlier.drawn
        momentum = earlier.momentum + later.momentum
        turned = _turns(momentum, earlier.first, later.last)
        if not turned and later.first is not later.last:
            turned = _turns(
                earlier.momentum + later.first.momentum, earlier.first, later.first
            ) or _turns(later.momentum + earlier.last.momentum, earlier.last, later.last)
        return _Tree(earlier.first, later.last, drawn, momentum, total), turned
