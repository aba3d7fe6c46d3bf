"""y(t) = C(t)θ + s(t) B z(t) + noise, with θ and z integrated out exactly.

z holds m independent AR(p) series of unit variance, and θ the station effects and coefficients.
Given θ, the precision of z is block-tridiagonal in blocks of p days. The columns of C and y ride
along as right-hand sides, which leaves a small dense problem for θ. Below, v = (θ, −1).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.banded.symmetric import add_symmetric_
from pmtorch.solvers.banded.tridiagonal import System, block_traces, eliminate
from pmtorch.solvers.linalg import Quadratic, cholesky


class Parameters(NamedTuple):
    """Each has one leading batch dimension."""

    factor: Tensor  # B [stations, m]
    pacf: Tensor  # [p]
    scale: Tensor  # s [days]
    noise: Tensor  # its variance [days]
    precision: Tensor  # of θ's prior [q, q]
    log_determinant: Tensor  # of that precision
    shift: Tensor | None = None  # added to the response [days, stations]


class Moments(NamedTuple):
    """Of the blocks x_k of z in `span`, [blocks, batch, ...]; central or raw, as asked."""

    span: slice
    solution: Tensor  # R, where E(x | θ) = −Rv
    square: Tensor  # E(x x')
    with_unknowns: Tensor  # E(x v')
    lagged: Tensor  # the block traces of E(x_k+1 x_k')


def daily_squares(square: Tensor, order: int) -> Tensor:
    """The days' own parts of [blocks, batch, pm, pm], as a view [blocks, p, batch, m, m]."""
    parts = square.unflatten(-1, (order, -1)).unflatten(-3, (order, -1))
    return parts.diagonal(dim1=2, dim2=4).movedim(-1, 1)


def daily_rows(matrix: Tensor, order: int) -> Tensor:
    """[blocks, batch, pm, n] as a view [blocks, p, batch, m, n]."""
    return matrix.unflatten(2, (order, -1)).transpose(1, 2)


class Elimination:
    """z eliminated, for a batch of parameters. It builds no graph, and is smoothed only once."""

    def __init__(self, readings: Readings, given: Parameters) -> None:
        self.readings, self.factor = readings, given.factor.contiguous()
        self.series = Autoregression(given.pacf)
        self.prior_blocks, self.coupling = self.series.precision(readings.blocks)
        self.weights, self.scale = readings.padded(1 / given.noise), readings.padded(given.scale)
        self.shift = None if given.shift is None else pad(given.shift, (0, 0, readings.lead, 0))
        with torch.no_grad():
            self.score_weight = (self.weights * self.scale).T[..., None, None]
            self.information = (self.weights * self.scale.square()).T[..., None, None]
            self.all_stations = self.factor.mT @ self.factor
            size = readings.order * self.factor.shape[-1]
            shape = readings.blocks, size, readings.columns, readings.unknowns + 1
            self.solver = eliminate(System(self._blocks, self.coupling, *shape))
        self.gram = readings.gram(self.weights, self.shift) + pad(given.precision, (0, 1, 0, 1))
        self.unknowns = Quadratic(cholesky(self.gram.detach() - self.solver.gram))

    def _listed_rows(self, days: slice) -> tuple[Tensor, Tensor, Tensor]:
        """The listed stations, their rows of B [days, batch, listed, m], and those weighted."""
        stations, corrections = self.readings.listed(days)
        rows = self.factor[:, stations].transpose(0, 1)
        return stations, rows, rows * corrections[:, None, :, None]

    def _blocks(self, span: slice) -> tuple[Tensor, Tensor]:
        readings, order = self.readings, self.readings.order
        days = readings.days_of(span)
        _, rows, weighted = self._listed_rows(days)
        information, score_weight = self.information[days], self.score_weight[days]
        daily = (weighted * information).mT @ rows
        daily.addcmul_(information * readings.from_all[days, None, None, None], self.all_stations)
        count, (batch, _, m) = span.stop - span.start, self.factor.shape
        blocks = daily
        if order > 1:
            blocks = daily.new_zeros(count, batch, order * m, order * m)
            daily_squares(blocks, order).copy_(daily.unflatten(0, (-1, order)))
        each_series = blocks.view(count, batch, order, m, order, m).diagonal(dim1=3, dim2=5)
        each_series += self.prior_blocks[span, ..., None]

        right = daily.new_empty(len(daily), batch, m, readings.columns)
        dense = (self.factor.mT.flatten(0, 1) @ readings.dense[days]).unflatten(1, (batch, m))
        if self.shift is not None:
            dense[..., -1] += (self.weighted_shift(days).transpose(0, 1) @ self.factor).transpose(
                0, 1
            )
        torch.mul(dense, score_weight, out=right[..., readings.effects :])
        if readings.effects:
            seen = score_weight * readings.weight[days, None, None]
            torch.mul(self.factor.mT, seen, out=right[..., : readings.effects])
        return blocks, right.unflatten(0, (-1, order)).transpose(1, 2).flatten(2, 3)

    def weighted_shift(self, days: slice) -> Tensor:
        """[days, batch, stations]."""
        assert self.shift is not None
        return (self.shift[:, days] * self.readings.weight[days]).transpose(0, 1)

    def moments_of_v(self) -> tuple[Tensor, Tensor]:
        """Its mean [batch, q + 1, 1] and covariance."""
        root = self.unknowns.root
        mean = pad(self.unknowns.mean, (0, 1), value=-1.0)[..., None]
        return mean, pad(root @ root.mT, (0, 1, 0, 1))

    def smoothed(self, square_of_v: Tensor) -> Iterator[Moments]:
        """From the last day back. E(vv') gives raw moments, and v's covariance central ones."""
        order, negated, after = self.readings.order, -square_of_v, None
        for span, solution, covariance, ahead in self.solver.pieces():
            with_unknowns = solution @ negated
            square = covariance.neg().flatten(0, 1)
            add_symmetric_(square, with_unknowns.flatten(0, 1), solution.flatten(0, 1).mT).neg_()
            rows, crosses = (
                x.unflatten(2, (order, -1)).flatten(3) for x in (solution, with_unknowns)
            )
            lagged = block_traces(ahead, order).mT
            lagged[:-1] -= _inner_products(rows[1:], crosses[:-1])
            if after is not None:
                lagged[-1] -= _inner_products(after, crosses[-1])
            after = rows[0]
            yield Moments(span, solution, square.view(covariance.shape), with_unknowns, lagged)

    def expected_log_density(self) -> Tensor:
        """The terms of E log p(y, z, θ) that hold z or θ, with the expectation held fixed."""
        with torch.no_grad():
            mean, covariance = self.moments_of_v()
            square_of_v = covariance + mean @ mean.mT
            sums = _Sums(self)
            for moments in self.smoothed(square_of_v):
                sums.add(moments)
            factor_slope = sums.factor_slope - sums.factor_for_all()
        field = self.weights * self.scale * (sums.shared.T + self.scale * sums.squared.T / 2)
        series = (self.prior_blocks * sums.traces).sum(0) / 2 + self.coupling * sums.lagged
        return (
            (self.factor * factor_slope).sum((1, 2))
            + (0 if self.shift is None else (self.shift * sums.shift_slope).sum((1, 2)))
            - (self.gram * square_of_v).sum((1, 2)) / 2
            - field.sum(1)
            - series.sum((1, 2))
        )


def _inner_products(left: Tensor, right: Tensor) -> Tensor:
    """Of a few long rows, at which a matrix product is slow."""
    return torch.linalg.vecdot(left[..., :, None, :], right[..., None, :, :])


class _Sums:
    """What the gradient needs of the raw moments. The residuals are −(C v + s B z)."""

    def __init__(self, of: Elimination) -> None:
        self.of = of
        self.shared = torch.zeros_like(of.weights.T)  # Σ over the stations of E(Cv · Bz)
        self.squared = torch.zeros_like(self.shared)  # and of E(Bz)²
        self.traces, self.lagged = torch.zeros_like(of.prior_blocks), torch.zeros_like(of.coupling)
        self.factor_slope = torch.zeros_like(of.factor)
        self.squares = torch.zeros_like(of.all_stations)
        self.shift_slope = torch.zeros_like(of.weights if of.shift is None else of.shift)

    def add(self, moments: Moments) -> None:
        of, readings = self.of, self.of.readings
        order, days = readings.order, readings.days_of(moments.span)
        self.traces[moments.span] = block_traces(moments.square, order)
        self.lagged += moments.lagged.sum(0)

        cross = daily_rows(moments.with_unknowns, order).flatten(0, 1).mT
        shared = readings.dense[days, None] @ cross[:, :, readings.effects :]
        if readings.effects:
            shared.addcmul_(readings.weight[days, None, :, None], cross[:, :, : readings.effects])
        if of.shift is not None:
            with_response = cross[:, :, -1]
            shared.addcmul_(of.weighted_shift(days)[..., None], with_response[:, :, None])
            field = (of.score_weight[days, :, 0] * with_response).transpose(0, 1) @ of.factor.mT
            self.shift_slope[:, days] = -field * readings.weight[days]
        self.shared[days] = _totals(shared, of.factor)
        _add_weighted(self.factor_slope, -of.score_weight[days], shared)

        square = daily_squares(moments.square, order).flatten(0, 1)
        stations, rows, weighted = of._listed_rows(days)
        listed, from_all = weighted @ square, readings.from_all[days, None]
        self.squared[days] = from_all * _totals(square, of.all_stations) + (listed * rows).sum(
            (2, 3)
        )
        _add_weighted(self.squares, of.information[days] * from_all[..., None, None], square)
        listed = (listed * of.information[days]).transpose(0, 1).flatten(1, 2)
        self.factor_slope.index_add_(1, stations.flatten(), listed, alpha=-1)

    def factor_for_all(self) -> Tensor:
        return self.of.factor @ self.squares


def _totals(daily: Tensor, matrix: Tensor) -> Tensor:
    """[days, batch]: each day's inner product with `matrix`."""
    return (daily.flatten(2).transpose(0, 1) @ matrix.flatten(1)[..., None])[..., 0].T


def _add_weighted(total: Tensor, weights: Tensor, daily: Tensor) -> None:
    if len(daily) == 1:
        total.addcmul_(weights[0], daily[0])
    else:
        total += (weights * daily).sum(0)


def log_marginal(readings: Readings, given: Parameters) -> Tensor:
    """log p(y) [batch]. Its gradient is in closed form: by Fisher's identity, it is the posterior
    mean of the gradient of log p(y, z, θ), which takes only the selected inverse."""
    done = Elimination(readings, given)
    normalisers = (
        (done.weights / (2 * math.pi)).log() @ readings.counts
        + given.factor.shape[-1] * done.series.log_determinant(readings.blocks)
        + given.log_determinant
        + readings.log_weight
    )
    value = (normalisers - done.solver.log_determinant) / 2 + done.unknowns.log_integral
    if not (
        torch.is_grad_enabled() and any(part.requires_grad for part in given if part is not None)
    ):
        return value
    expected = done.expected_log_density()
    return value + (expected - expected.detach())
