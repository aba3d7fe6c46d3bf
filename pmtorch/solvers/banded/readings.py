"""Readings and covariates, laid out for the banded solver."""

import copy
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import with_response_moved
from pmtorch.solvers.problem import Observations


class Readings:
    """The columns C(t) = [station indicators, covariates, response] of each day, times the
    readings' weights W(t), which are zero in a gap.

    The indicators, if there are any, are never formed. Empty days are put in front, `lead` of
    them, so that the days divide into blocks of `order`. These are the first stratum's readings,
    and `strata` has those of all.
    """

    def __init__(self, observed: Observations, order: int, station_effects: bool) -> None:
        days, stations, terms = observed.design.shape
        self.order, self.lead, self.log_weight = order, -days % order, observed.log_weight
        self.effects = stations if station_effects else 0
        self.unknowns, self.blocks = self.effects + terms, (self.lead + days) // order
        own_weight, *other_weights = observed.weights_by_stratum()
        weight = np.pad(own_weight, ((self.lead, 0), (0, 0)))
        tensor = observed.tensor
        columns = np.dstack([observed.design, np.nan_to_num(observed.response)])
        plain = tensor(np.pad(columns, ((self.lead, 0), (0, 0), (0, 0))))

        def weighted_by(weight: np.ndarray) -> Readings:
            alone = observed._replace(weight=weight, precision=None, strata=None)
            return Readings(alone, order, station_effects)

        self._other_strata = [weighted_by(weight) for weight in other_weights]
        # Those whose precision the noise variance leaves alone.
        self.fixed = None if observed.precision is None else weighted_by(observed.precision)
        self.weight, self.counts = tensor(weight), tensor((weight > 0).sum(1))
        self.dense = plain * self.weight[..., None]
        self.grams = self.dense.mT @ plain
        # A weighted sum over the stations is the plain sum over all, corrected at the few whose
        # weight is not 1; or, on a day with many such, the sum over those whose weight is not 0.
        most = (weight == 1).mean(1, keepdims=True) > 0.5
        listed = weight != most
        self._widths = listed.sum(1)
        places = np.argsort(~listed, axis=1, kind="stable")[:, : self._widths.max()]
        self.from_all = tensor(most[:, 0])
        self._listed = torch.as_tensor(places, device=observed.device)
        self._corrections = tensor(np.take_along_axis(weight - most, places, 1))

    @property
    def strata(self) -> list["Readings"]:
        return [self, *self._other_strata]

    @property
    def columns(self) -> int:
        return self.effects + self.dense.shape[-1]

    def days_of(self, blocks: slice) -> slice:
        return slice(blocks.start * self.order, blocks.stop * self.order)

    def listed(self, days: slice) -> tuple[Tensor, Tensor]:
        """Stations and corrections [days, most listed on a day]; that of padding is zero."""
        width = int(self._widths[days].max())
        return self._listed[days, :width], self._corrections[days, :width]

    def with_responses(self, more: Tensor) -> Self:
        """With further columns [days, stations, n] to be solved for, outside `gram`."""
        other = copy.copy(self)
        other.dense = torch.cat([self.dense, more * self.weight[..., None]], -1)
        other.fixed = self.fixed and self.fixed.with_responses(more)
        other._other_strata = [each.with_responses(more) for each in self._other_strata]
        return other

    def gram(self, weights: Tensor, shift: Tensor | None = None) -> Tensor:
        """Σ C(t)'W(t)C(t) / noise variance(t), given its inverse [batch, days], with the response
        moved by `shift` [batch, days, stations]."""
        size = self.grams.shape[-1]
        gram = (weights @ self.grams.flatten(1)).unflatten(-1, (size, size))
        if self.effects:
            side = (weights @ self.dense.flatten(1)).unflatten(-1, (self.effects, -1))[..., :size]
            top = torch.cat([(weights @ self.weight).diag_embed(), side], -1)
            gram = torch.cat([top, torch.cat([side.mT, gram], -1)], -2)
        if shift is None:
            return gram
        scaled = weights[..., None] * shift
        by_station = (scaled * self.weight).sum(1)[:, : self.effects]
        row = torch.cat([by_station, scaled.flatten(1) @ self.dense.flatten(0, 1)], 1)
        return with_response_moved(gram, row, (scaled * self.weight * shift).sum((1, 2)))

    def padded(self, daily: Tensor) -> Tensor:
        """A positive value for each day [batch, days], with the days in front as well."""
        return pad(daily, (self.lead, 0), value=1.0)
