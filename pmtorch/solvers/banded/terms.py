"""What some readings add to the banded system, and to the gradient of its log density."""

import torch
from torch import Tensor

from pmtorch.solvers.banded.readings import Readings


class ReadingTerms:
    """Of readings whose precision is their weight times `precision` [batch, days]. The residuals
    are −(C v + s B z), with B the `factor`, s the `scale`, and the response moved by `shift`."""

    def __init__(
        self,
        readings: Readings,
        precision: Tensor,
        factor: Tensor,
        scale: Tensor,
        shift: Tensor | None,
    ) -> None:
        self.readings, self.precision, self.factor = readings, precision, factor
        self.scale, self.shift = scale, shift
        self.gram = readings.gram(precision, shift)
        with torch.no_grad():
            self.score_weight = (precision * scale).T[..., None, None]
            self.information = (precision * scale.square()).T[..., None, None]
            self.all_stations = factor.mT @ factor

    def _listed_rows(self, days: slice) -> tuple[Tensor, Tensor, Tensor]:
        """The listed stations, their rows of B [days, batch, listed, m], and those weighted."""
        stations, corrections = self.readings.listed(days)
        rows = self.factor[:, stations].transpose(0, 1)
        return stations, rows, rows * corrections[:, None, :, None]

    def blocks(self, days: slice) -> tuple[Tensor, Tensor]:
        """s² B'WB and s B'WC, each [days, batch, m, ...]."""
        readings, (batch, _, m) = self.readings, self.factor.shape
        _, rows, weighted = self._listed_rows(days)
        information, score_weight = self.information[days], self.score_weight[days]
        daily = (weighted * information).mT @ rows
        daily.addcmul_(information * readings.from_all[days, None, None, None], self.all_stations)

        right = daily.new_empty(len(daily), batch, m, readings.columns)
        dense = (self.factor.mT.flatten(0, 1) @ readings.dense[days]).unflatten(1, (batch, m))
        if self.shift is not None:
            moved = (self.shift[:, days] * readings.weight[days]) @ self.factor
            dense[..., -1] += moved.transpose(0, 1)
        torch.mul(dense, score_weight, out=right[..., readings.effects :])
        if readings.effects:
            seen = score_weight * readings.weight[days, None, None]
            torch.mul(self.factor.mT, seen, out=right[..., : readings.effects])
        return daily, right


class Expectations:
    """What the gradient of some `ReadingTerms` needs of the raw posterior moments."""

    def __init__(self, of: ReadingTerms) -> None:
        self.of = of
        self.shared = torch.zeros_like(of.precision.T)  # Σ over the stations of E(Cv · Bz)
        self.squared = torch.zeros_like(self.shared)  # and of E(Bz)²
        self.factor_slope, self.squares = map(torch.zeros_like, (of.factor, of.all_stations))
        self.shift_slope = torch.zeros_like(of.precision if of.shift is None else of.shift)

    def add(self, days: slice, square: Tensor, cross: Tensor) -> None:
        """Given E(zz') and E(vz') on those days."""
        of, readings = self.of, self.of.readings
        shared = readings.dense[days, None] @ cross[:, :, readings.effects :]
        if readings.effects:
            shared.addcmul_(readings.weight[days, None, :, None], cross[:, :, : readings.effects])
        if of.shift is not None:
            with_response, weight = cross[:, :, -1], readings.weight[days]
            shared.addcmul_(
                (of.shift[:, days] * weight).transpose(0, 1)[..., None], with_response[:, :, None]
            )
            field = (of.score_weight[days, :, 0] * with_response).transpose(0, 1) @ of.factor.mT
            self.shift_slope[:, days] = -field * weight
        self.shared[days] = _totals(shared, of.factor)
        _add_weighted(self.factor_slope, -of.score_weight[days], shared)

        stations, rows, weighted = of._listed_rows(days)
        listed, from_all = weighted @ square, readings.from_all[days, None]
        self.squared[days] = from_all * _totals(square, of.all_stations) + (listed * rows).sum(
            (2, 3)
        )
        _add_weighted(self.squares, of.information[days] * from_all[..., None, None], square)
        listed = (listed * of.information[days]).transpose(0, 1).flatten(1, 2)
        self.factor_slope.index_add_(1, stations.flatten(), listed, alpha=-1)

    def log_density(self) -> Tensor:
        """The terms of E log p(y | z, θ) that hold z, with the expectation held fixed."""
        of = self.of
        factor_slope = self.factor_slope - of.factor.detach() @ self.squares
        field = of.precision * of.scale * (self.shared.T + of.scale * self.squared.T / 2)
        moved = 0 if of.shift is None else (of.shift * self.shift_slope).sum((1, 2))
        return (of.factor * factor_slope).sum((1, 2)) + moved - field.sum(1)


def _totals(daily: Tensor, matrix: Tensor) -> Tensor:
    """[days, batch]: each day's inner product with `matrix`."""
    return (daily.flatten(2).transpose(0, 1) @ matrix.flatten(1)[..., None])[..., 0].T


def _add_weighted(total: Tensor, weights: Tensor, daily: Tensor) -> None:
    if len(daily) == 1:
        total.addcmul_(weights[0], daily[0])
    else:
        total += (weights * daily).sum(0)
