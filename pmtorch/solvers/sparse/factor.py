"""The Cholesky factor of a sparse matrix, and its inverse on the matrix's own pattern.

Each stage of the plan is a few batched dense products, on the device of the entries.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pmtorch.solvers.linalg import cholesky, diagonal, identity, solve_lower, standard_normal
from pmtorch.solvers.sparse.pattern import Pattern, Stage, in_batch, summed_rows


class _Panels(NamedTuple):
    """A stage's rows of the upper factor, [L' cross], each [batch, nodes, own, ...]."""

    stage: Stage
    inverse: Tensor  # of L
    cross: Tensor


class Factor:
    """It is of a batch of matrices [..., entries], and is NaN for any that has no factor."""

    def __init__(self, pattern: Pattern, entries: Tensor) -> None:
        self.plan = pattern.plan
        self.entries = entries
        self.batch = entries.shape[:-1]
        self.count = math.prod(self.batch)
        self.panels: list[_Panels] = []
        store = entries.new_zeros(self.count, self.plan.stored)
        self.slots = self.plan.slots.expand(self.count, -1)
        store.scatter_(1, self.slots, entries.detach().reshape(self.count, -1))
        store.index_fill_(1, self.plan.padding, 1)
        for stage in self.plan.stages:
            own, cross = self._in(store, stage)
            lower = cholesky((own + own.mT).div_(2))
            inverse = solve_lower(lower, identity(stage.own, lower))
            cross = inverse / 2 @ cross
            self.panels.append(_Panels(stage, inverse, cross))
            if stage.border:
                update = (cross.mT @ cross).flatten()
                store.view(-1).index_add_(0, self._border_slots(stage), update, alpha=-1)

    def _in(self, store: Tensor, stage: Stage) -> list[Tensor]:
        """Return a stage's panels as two views: among their own vertices, and with the border."""
        panels = store[:, stage.panels].view(self.count, stage.nodes, stage.own, -1)
        return [panels[..., : stage.own], panels[..., stage.own :]]

    def _border_slots(self, stage: Stage) -> Tensor:
        return in_batch(stage.border_slots, self.count, self.plan.stored)

    def log_determinant(self) -> Tensor:
        """Return log|M| [...], which is differentiable in the entries."""
        return _LogDeterminant.apply(self.entries, self)

    def selected_inverse(self) -> Tensor:
        """Return M⁻¹ at the entries [..., entries], by Takahashi's recursion from the root down."""
        store = self.entries.new_zeros(self.count, self.plan.stored)
        for stage, inverse, cross in reversed(self.panels):
            own, with_border = self._in(store, stage)
            among_own = inverse.mT @ inverse
            if stage.border:
                known = store.view(-1).index_select(0, self._border_slots(stage))
                gain = inverse.mT @ cross
                carried = gain @ known.view(self.count, stage.nodes, stage.border, -1)
                among_own += carried @ gain.mT
                with_border.copy_(carried.neg_())
            own.copy_(among_own)
        return store.gather(1, self.slots).view_as(self.entries)

    def solve(self, right: Tensor) -> Tensor:
        """Return M⁻¹ right, for columns [..., vertices, columns]. It has no gradient."""
        right = right.detach().expand(*self.batch, -1, -1).reshape(self.count, *right.shape[-2:])
        x = summed_rows(right, self.plan.rows, self.plan.height)
        for stage, inverse, cross in self.panels:
            own = self._rows(x, stage)
            white = inverse @ own
            own.copy_(white)
            if stage.border:
                rows = in_batch(stage.border_rows, self.count, self.plan.height)
                x.flatten(0, 1).index_add_(0, rows, (cross.mT @ white.neg_()).flatten(0, 2))
        return self._substituted_back(x)

    def draws(self, count: int) -> Tensor:
        """Return draws [..., vertices, count] from the normal whose precision is M."""
        shape = self.count, self.plan.height, count
        return self._substituted_back(standard_normal(shape, self.entries))

    def _rows(self, x: Tensor, stage: Stage) -> Tensor:
        return x[:, stage.rows].view(self.count, stage.nodes, stage.own, -1)

    def _substituted_back(self, x: Tensor) -> Tensor:
        """Solve with the upper factor, overwriting x, and return to the vertices' order."""
        for stage, inverse, cross in reversed(self.panels):
            own = self._rows(x, stage)
            if stage.border:
                own -= cross @ x.index_select(-2, stage.border_rows).unflatten(1, (stage.nodes, -1))
            own.copy_(inverse.mT @ own)
        return x.index_select(-2, self.plan.rows).view(*self.batch, -1, x.shape[-1])


class _LogDeterminant(torch.autograd.Function):
    """Its slope in the entries is the selected inverse."""

    @staticmethod
    def forward(ctx: Any, entries: Tensor, factor: Factor) -> Tensor:
        ctx.factor = factor
        pivots = torch.cat([diagonal(each.inverse).flatten(1) for each in factor.panels], 1)
        return -2 * pivots.log().sum(1).view(factor.batch)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        return upstream[..., None] * ctx.factor.selected_inverse(), None
