"""NUTS chains that take each leapfrog step together, and never wait for each other.

One call answers every chain, wherever in its trajectory, warm-up or draws each may be.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from pmtorch.inference.trajectory import State, Stepping, Transition

# The log densities and gradients at a batch of points.
Density = Callable[[Tensor], Sequence[Tensor]]

FIRST_STEP = 0.5
MOST_RESCALINGS = 60
# Dual averaging (Hoffman and Gelman 2014): its γ, t₀ and κ.
SHRINKAGE, DAMPING, FORGETTING = 0.05, 10, 0.75
# That γ tries wild steps, and so settles on a cautious one. A normal posterior needs no caution.
CALM_SHRINKAGE = 0.2
# On a standard normal, draws a quarter turn (π/2) apart are independent. Nearly that will do.
FAR_ENOUGH = 1.3
# One trajectory in so many still runs until it turns, which brings a chain back from a long tail.
FULL_EVERY = 4
# The steps of a warm-up before the first window of scales, in it, and after the last.
OPENING, FIRST_WINDOW, CLOSING = 75, 25, 50
SHORTEST_WITH_WINDOWS = 20


class Tuning(Protocol):
    warmup: int
    draws: int
    target_accept: float
    max_tree_depth: int
    adapt_mass: bool


@dataclass
class History:
    """Each step of one chain, warm-up included."""

    points: list[np.ndarray] = field(default_factory=list)
    log_densities: list[float] = field(default_factory=list)
    step_sizes: list[float] = field(default_factory=list)
    diverged: list[bool] = field(default_factory=list)

    def add(self, point: np.ndarray, log_density: float, step_size: float, diverged: bool) -> None:
        self.points.append(point)
        self.log_densities.append(log_density)
        self.step_sizes.append(step_size)
        self.diverged.append(diverged)


class _StepSize:
    """By dual averaging. `trial` is the next to try, and `settled` the one to keep."""

    def __init__(self, first: float, target: float, calm: bool) -> None:
        self.trial = self.settled = first
        self.target, self.anchor = target, math.log(first if calm else 10 * first)
        self.shrinkage = CALM_SHRINKAGE if calm else SHRINKAGE
        self.count, self.shortfall = 0, 0.0

    def learn(self, acceptance: float) -> None:
        self.count += 1
        self.shortfall += (self.target - acceptance - self.shortfall) / (self.count + DAMPING)
        exponent = self.anchor - self.shortfall * math.sqrt(self.count) / self.shrinkage
        self.trial = math.exp(min(max(exponent, -200), 200))
        self.settled *= (self.trial / self.settled) ** self.count**-FORGETTING


def windows(warmup: int) -> list[range]:
    """The steps from which the scales are learned: each window twice as long as the one before."""
    if warmup < SHORTEST_WITH_WINDOWS:
        return []
    if warmup < OPENING + FIRST_WINDOW + CLOSING:
        return [range(warmup * 15 // 100, warmup * 9 // 10)]
    found, start, length, end = [], OPENING, FIRST_WINDOW, warmup - CLOSING
    while start + 3 * length <= end:
        found.append(range(start, start + length))
        start, length = start + length, 2 * length
    return [*found, range(start, end)]


def _scales(states: list[State]) -> np.ndarray:
    """Each coordinate's sd, as √(sd of the positions / sd of the gradients). For independent
    normals that is exact from any two draws, so a short window will do."""
    spread, slope = np.std([(state.position, state.gradient) for state in states], axis=0)
    known = (spread > 1e-12) & (slope > 1e-12)
    return np.sqrt(np.divide(spread, slope, out=np.ones_like(spread), where=known))


class _Chain:
    """Its states are in units of `scale`, which it changes in place."""

    def __init__(self, history: History, scale: np.ndarray, tuning: Tuning, normal: bool) -> None:
        self.history, self.scale, self.tuning, self.normal = history, scale, tuning, normal
        self.random = np.random.default_rng(int(torch.randint(2**62, ())))

    def run(self, state: State) -> Stepping[None]:
        tuning, visited = self.tuning, []
        ahead = windows(tuning.warmup) if tuning.adapt_mass else []
        step_size = yield from self._first_step_size(state, FIRST_STEP)
        for step in range(tuning.warmup):
            state, acceptance = yield from self._move(state, step_size.trial)
            step_size.learn(acceptance)
            if ahead and step in ahead[0]:
                visited.append(state)
                if len(visited) == len(ahead[0]):
                    state, visited, ahead = self._rescaled(state, _scales(visited)), [], ahead[1:]
                    step_size = yield from self._first_step_size(state, step_size.settled)
        for _ in range(tuning.draws):
            state, _ = yield from self._move(state, step_size.settled)

    def _move(self, state: State, step_size: float) -> Stepping[tuple[State, float]]:
        transition = Transition(state, step_size, self.random)
        state = yield from transition.draw(self._depth(step_size))
        point = state.position * self.scale
        self.history.add(point, state.log_density, step_size, transition.diverged)
        return state, transition.acceptance

    def _depth(self, step_size: float) -> int:
        """On a normal posterior, a trajectory that doubles until it turns back nearly comes full
        circle. The draw lies half its length away on average, so one doubling fewer is as good."""
        most, enough = self.tuning.max_tree_depth, 1 + math.ceil(math.log2(FAR_ENOUGH / step_size))
        shortened = self.normal and len(self.history.points) % FULL_EVERY
        return min(most, max(2, enough)) if shortened else most

    def _rescaled(self, state: State, factor: np.ndarray) -> State:
        self.scale *= factor
        return state._replace(position=state.position / factor, gradient=state.gradient * factor)

    def _first_step_size(self, state: State, size: float) -> Stepping[_StepSize]:
        """Doubled or halved until the acceptance of a single step crosses the target."""
        growing = None
        for _ in range(MOST_RESCALINGS):
            transition = Transition(state, size, self.random)
            yield from transition.draw(max_depth=1)
            safe = transition.acceptance > self.tuning.target_accept
            if growing == (not safe):
                break
            growing, size = safe, size * (2 if safe else 0.5)
        return _StepSize(size, self.tuning.target_accept, calm=self.normal)


def leapfrog(asked: list[tuple[State, float]], scale: np.ndarray, density: Density) -> list[State]:
    position, momentum, gradient = np.array([state[:3] for state, _ in asked]).swapaxes(0, 1)
    step = np.array([[size] for _, size in asked])
    with np.errstate(all="ignore"):  # what overflows is a divergence
        momentum = momentum + step / 2 * gradient
        position = position + step * momentum
        height, gradient = (x.numpy() for x in density(torch.from_numpy(position * scale)))
        gradient = gradient * scale
        momentum += step / 2 * gradient
        energy = (momentum * momentum).sum(1) / 2 - height
    return list(map(State, position, momentum, gradient, height.tolist(), energy.tolist()))


def advance(
    density: Density, starts: Tensor, histories: list[History], tuning: Tuning, normal: bool = False
) -> Iterator[None]:
    """Fill the histories, with a pause after each batch of gradients. Whether the density is known
    to be nearly standard `normal` affects only the speed."""
    scale, (heights, gradients) = np.ones(starts.shape), density(starts)
    states = zip(starts.numpy(), gradients.numpy(), heights.tolist(), strict=True)
    running = [
        _Chain(history, own, tuning, normal).run(State(x, 0 * x, gradient, height, -height))
        for history, own, (x, gradient, height) in zip(histories, scale, states, strict=True)
    ]
    asked = {number: next(chain) for number, chain in enumerate(running)}
    while asked:
        numbers = list(asked)
        answers = leapfrog(list(asked.values()), scale.take(numbers, 0), density)
        for number, state in zip(numbers, answers, strict=True):
            try:
                asked[number] = running[number].send(state)
            except StopIteration:
                del asked[number]
        yield
