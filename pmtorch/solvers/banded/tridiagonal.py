"""A block-tridiagonal precision P with right-hand sides Y: log|P|, Y'P⁻¹Y, P⁻¹Y, and the blocks
of P⁻¹ on and beside the diagonal (the selected inverse).

Tensors are [blocks, batch, ...]. Below the diagonal, every block of P is `coupling` ⊗ I.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size, is_accelerator
from pmtorch.solvers.banded.symmetric import add_lower_, add_symmetric_, inverse, mirror_
from pmtorch.solvers.linalg import diagonal, identity

# On a processor, Python's overhead outweighs the arithmetic that a sweep saves up to this much of
# batch × size³. On an accelerator, the cost of starting each operation always does.
CYCLIC_WORK = 4e4
# Cyclic reduction holds about so many copies of the whole system at its peak.
CYCLIC_COPIES = 6
# A sweep works on about so many copies of each piece that it hands over.
PIECE_COPIES = 3


class System(NamedTuple):
    """`blocks(span)` makes P's diagonal blocks and Y's, which the solver may overwrite."""

    blocks: Callable[[slice], tuple[Tensor, Tensor]]
    coupling: Tensor  # [batch, p, p]
    length: int
    size: int
    columns: int
    paired: int  # Y'P⁻¹Y is wanted among the first so many columns

    @property
    def numbers_per_block(self) -> int:
        return len(self.coupling) * self.size * (self.size + self.columns)


class Piece(NamedTuple):
    """For the blocks k in `span`: (P⁻¹Y)_k, (P⁻¹)_kk and (P⁻¹)_k,k+1, which is zero at the end."""

    span: slice
    solution: Tensor
    covariance: Tensor
    ahead: Tensor


def eliminate(system: System) -> "Sweep | CyclicReduction":
    """Eliminate by whichever way is the faster for blocks of this size on their device."""
    device = system.coupling.device
    pays = is_accelerator(device) or len(system.coupling) * system.size**3 <= CYCLIC_WORK
    fits = can_reduce_at_once(system.length * system.numbers_per_block, device)
    return CyclicReduction(system) if pays and fits else Sweep(system)


def can_reduce_at_once(numbers: int, device: torch.device) -> bool:
    """Return whether the device has room for the cyclic reduction of a system of this size."""
    return CYCLIC_COPIES * numbers <= Room.STORE.numbers(device)


def stretch_length(length: int, numbers_per_block: int, device: torch.device) -> int:
    """Return how many blocks a sweep holds at once.

    If that is not all, it keeps checkpoints, and repeats a stretch when it comes back to it.
    """
    return min(length, max(math.isqrt(length), batch_size(numbers_per_block, device, Room.STORE)))


def _spans(first: int, stop: int, step: int) -> list[slice]:
    """The first is the short one."""
    return [slice(max(first, end - step), end) for end in range(stop, first, -step)][::-1]


def _mixed(small: Tensor, matrix: Tensor) -> Tensor:
    """(small ⊗ I) matrix."""
    if small.shape[-1] == 1:
        return small * matrix
    return (small @ matrix.reshape(*small.shape[:2], -1)).view(matrix.shape)


class _Step(NamedTuple):
    """A block once those before it are eliminated: its inverse, and that times its Y."""

    inverse: Tensor
    solved: Tensor


class Sweep:
    """Block by block, in the least arithmetic."""

    def __init__(self, system: System) -> None:
        self.system, coupling = system, system.coupling
        numbers = PIECE_COPIES * system.numbers_per_block
        self.piece = batch_size(numbers, coupling.device, Room.CACHE)
        self.log_determinant = coupling.new_zeros(len(coupling))
        self.gram = coupling.new_zeros(len(coupling), system.paired, system.paired)
        self.checkpoints: list[tuple[slice, _Step | None]] = []
        self.steps: list[_Step] = []
        stretch = stretch_length(system.length, system.numbers_per_block, coupling.device)
        for span in _spans(0, system.length, stretch):
            self.checkpoints.append((span, self.steps[-1] if self.steps else None))
            self._advance(*self.checkpoints[-1], first_time=True)
        mirror_(self.gram)

    def _advance(self, stretch: slice, last: _Step | None, first_time: bool) -> None:
        coupling, paired = self.system.coupling, self.system.paired
        self.steps = []
        for span in _spans(stretch.start, stretch.stop, self.piece):
            for block, right in zip(*self.system.blocks(span), strict=True):
                if last is not None:
                    block -= _mixed(coupling, _mixed(coupling, last.inverse).mT).mT
                    right -= _mixed(coupling, last.solved)
                inverted, log_determinant = inverse(block)
                last = _Step(inverted, inverted @ right)
                self.steps.append(last)
                if first_time:
                    self.log_determinant += log_determinant
                    add_lower_(self.gram, right[..., :paired].mT, last.solved[..., :paired])

    def pieces(self) -> Iterator[Piece]:
        """From the end backwards, and only once: memory is freed on the way."""
        after: tuple[Tensor, ...] = ()
        for stretch, last in reversed(self.checkpoints):
            if not self.steps:
                self._advance(stretch, last, first_time=False)
            for span in reversed(_spans(stretch.start, stretch.stop, self.piece)):
                found = []
                for _ in range(span.start, span.stop):
                    after = self._back(self.steps.pop(), *after[:2])
                    found.append(after)
                parts = zip(*reversed(found), strict=True)
                yield Piece(span, *(torch.stack(x) if x[1:] else x[0][None] for x in parts))

    def _back(self, step: _Step, *after: Tensor) -> tuple[Tensor, ...]:
        if not after:
            return step.solved, step.inverse, torch.zeros_like(step.inverse)
        gain = _mixed(-self.system.coupling, step.inverse).mT
        ahead = gain @ after[1]
        solution = step.solved.baddbmm_(gain, after[0])
        return solution, add_symmetric_(step.inverse, ahead, gain.mT), ahead


class _Level(NamedTuple):
    """Even blocks given the odd: x_2i = solved + to_next x_2i+1 + to_previous x_2i−1 + noise."""

    length: int
    inverse: Tensor
    solved: Tensor
    to_next: Tensor  # of all but the last
    to_previous: Tensor  # of all but the first


class CyclicReduction:
    """Every other block at once, again and again: log₂ T rounds of batched calls."""

    def __init__(self, system: System) -> None:
        coupling = system.coupling
        blocks, right = system.blocks(slice(0, system.length))
        unit = identity(system.size, blocks)
        below = _mixed(coupling, unit.expand_as(blocks[0])).expand_as(blocks[1:])
        self.levels: list[_Level] = []
        determinants, grams = [], []
        while length := len(blocks):
            if length % 2 == 0:
                # An idle block at the end gives every odd block two neighbours.
                blocks = torch.cat([blocks, unit.expand_as(blocks[:1])])
                below, right = (torch.cat([x, torch.zeros_like(x[:1])]) for x in (below, right))
            inverted, log_determinant = inverse(blocks[::2])
            solved = inverted @ right[::2]
            determinants.append(log_determinant)
            grams.append(right[::2, ..., : system.paired].mT @ solved[..., : system.paired])
            back, forth = below[::2].contiguous(), below[1::2].mT.contiguous()
            negated = -inverted
            to_next, to_previous = negated[:-1] @ back.mT, negated[1:] @ forth.mT
            self.levels.append(_Level(length, inverted, solved, to_next, to_previous))
            blocks = (back @ to_next).add_(forth @ to_previous).add_(blocks[1::2])
            right = right[1::2] - (back @ solved[:-1]).add_(forth @ solved[1:])
            below = back[1:] @ to_previous[:-1]
        self.log_determinant, self.gram = torch.cat(determinants).sum(0), torch.cat(grams).sum(0)

    def pieces(self) -> Iterator[Piece]:
        """One piece, and only once."""
        length, covariance, solution, _, _ = self.levels.pop()
        ahead = torch.zeros_like(covariance)
        while self.levels:
            length, inverted, solved, to_next, to_previous = self.levels.pop()
            solved[:-1] += to_next @ solution
            solved[1:] += to_previous @ solution
            with_next, with_previous = to_next @ covariance, to_previous @ covariance
            with_next[1:] += to_previous[:-1] @ ahead[:-1]
            with_previous[:-1] += to_next[1:] @ ahead[:-1].mT
            inverted[:-1] += with_next @ to_next.mT
            inverted[1:] += with_previous @ to_previous.mT
            solution = _interleaved(solved, solution, length)
            covariance = _interleaved(inverted, covariance, length)
            ahead = _interleaved(with_next, with_previous.mT, length)
        yield Piece(slice(0, length), solution, covariance, ahead)


def _interleaved(even: Tensor, odd: Tensor, length: int) -> Tensor:
    both = even.new_empty(2 * len(odd) + 1, *even.shape[1:])
    both[-1] = 0
    both[: 2 * len(even) : 2], both[1::2] = even, odd
    return both[:length]


def block_traces(matrix: Tensor, order: int) -> Tensor:
    """[..., p, p]: the trace of each of a matrix's p × p parts."""
    parts = matrix.unflatten(-1, (order, -1)).unflatten(-3, (order, -1))
    return diagonal(parts.transpose(-3, -2)).sum(-1)
