"""y(t) = C(t)θ + s(t) B z(t) + noise, with θ and z integrated out exactly.

z holds m independent AR(p) series of unit variance, and θ the station effects and coefficients.
Given θ, the precision of z is block-tridiagonal in blocks of p days. The columns of C and y ride
along as right-hand sides, which leaves a small dense problem for θ. Below, v = (θ, −1).
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.banded.symmetric import add_symmetric_
from pmtorch.solvers.banded.terms import Expectations, ReadingTerms
from pmtorch.solvers.banded.tridiagonal import System, block_traces, eliminate
from pmtorch.solvers.linalg import Quadratic, cholesky


class Parameters(NamedTuple):
    """Each has one leading batch dimension."""

    factor: Tensor  # B [stations, m]
    pacf: Tensor  # [p]
    scale: Tensor  # s [days]
    noise: Tensor  # its variance [strata, days]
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


def _blocks(
    readings: Readings, terms: Sequence[ReadingTerms], prior_blocks: Tensor, span: slice
) -> tuple[Tensor, Tensor]:
    """Return the diagonal blocks of z's precision in `span`, and their right-hand sides."""
    order = readings.order
    days = readings.days_of(span)
    (daily, right), *others = (each.blocks(days) for each in terms)
    for more in others:
        daily = daily + more[0]
        right = right + more[1]
    count = span.stop - span.start
    batch, m = daily.shape[1:3]
    blocks = daily
    if order > 1:
        blocks = daily.new_zeros(count, batch, order * m, order * m)
        daily_squares(blocks, order).copy_(daily.unflatten(0, (-1, order)))
    each_series = blocks.view(count, batch, order, m, order, m).diagonal(dim1=3, dim2=5)
    each_series += prior_blocks[span, ..., None]
    return blocks, right.unflatten(0, (-1, order)).transpose(1, 2).flatten(2, 3)


class Elimination:
    """z eliminated, for a batch of parameters. It builds no graph, and is smoothed only once."""

    def __init__(self, readings: Readings, given: Parameters) -> None:
        self.readings, self.series = readings, Autoregression(given.pacf)
        self.prior_blocks, self.coupling = self.series.precision(readings.blocks)
        self.weights = readings.padded(1 / given.noise).unbind(1)
        shift = None if given.shift is None else pad(given.shift, (0, 0, readings.lead, 0))
        shared = given.factor.contiguous(), readings.padded(given.scale), shift
        strata = zip(readings.strata, self.weights, strict=True)
        self.terms = [ReadingTerms(each, weights, *shared) for each, weights in strata]
        if readings.fixed:
            unweighted = torch.ones_like(self.weights[0])
            self.terms.append(ReadingTerms(readings.fixed, unweighted, *shared))
        with torch.no_grad():
            size = readings.order * given.factor.shape[-1]
            shape = readings.blocks, size, readings.columns, readings.unknowns + 1
            # A sweep keeps this function. As a method it would close a reference cycle, and every
            # density's tensors would wait for the garbage collector.
            blocks = partial(_blocks, readings, self.terms, self.prior_blocks)
            self.solver = eliminate(System(blocks, self.coupling, *shape))
        self.gram = sum((x.gram for x in self.terms), pad(given.precision, (0, 1, 0, 1)))
        self.unknowns = Quadratic(cholesky(self.gram.detach() - self.solver.gram))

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
            order, expected = self.readings.order, [Expectations(terms) for terms in self.terms]
            traces, lagged = torch.zeros_like(self.prior_blocks), torch.zeros_like(self.coupling)
            for moments in self.smoothed(square_of_v):
                traces[moments.span] = block_traces(moments.square, order)
                lagged += moments.lagged.sum(0)
                square = daily_squares(moments.square, order).flatten(0, 1)
                cross = daily_rows(moments.with_unknowns, order).flatten(0, 1).mT
                for each in expected:
                    each.add(self.readings.days_of(moments.span), square, cross)
        series = (self.prior_blocks * traces).sum(0) / 2 + self.coupling * lagged
        rest = -(self.gram * square_of_v).sum((1, 2)) / 2 - series.sum((1, 2))
        return sum((each.log_density() for each in expected), rest)


def _inner_products(left: Tensor, right: Tensor) -> Tensor:
    """Of a few long rows, at which a matrix product is slow."""
    return torch.linalg.vecdot(left[..., :, None, :], right[..., None, :, :])


def log_marginal(readings: Readings, given: Parameters) -> Tensor:
    """log p(y) [batch]. Its gradient is in closed form: by Fisher's identity, it is the posterior
    mean of the gradient of log p(y, z, θ), which takes only the selected inverse."""
    done = Elimination(readings, given)
    strata = zip(readings.strata, done.weights, strict=True)
    first, *others = ((weights / (2 * math.pi)).log() @ each.counts for each, weights in strata)
    normalisers = (
        sum(others, first)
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
