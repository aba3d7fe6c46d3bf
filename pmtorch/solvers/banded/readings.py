"""Readings and covariates, laid out for the space-time engine."""

import copy
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad


class Readings:
    """The columns C(t) = [station indicators, covariates, response] of each day, zero in a gap.

    The indicators, if there are any, are never formed. Empty days are put in front, `lead` of
    them, so that the days divide into blocks of `order`.
    """

    def __init__(
        self,
        design: np.ndarray,
        response: np.ndarray,
        order: int,
        station_effects: bool,
        device: torch.device,
    ) -> None:
        """design [days, stations, k]; response [days, stations], NaN in a gap."""
        self.order, self.lead = order, -len(response) % order
        self.effects = response.shape[1] if station_effects else 0
        self.unknowns = self.effects + design.shape[-1]
        seen = np.pad(np.isfinite(response), ((self.lead, 0), (0, 0)))
        dense = np.pad(np.dstack([design, response]), ((self.lead, 0), (0, 0), (0, 0)))
        self.blocks = len(seen) // order

        def tensor(values: np.ndarray) -> Tensor:
            return torch.as_tensor(values.astype(float), device=device)

        self.seen, self.counts = tensor(seen), tensor(seen.sum(1))
        self.dense = tensor(np.where(seen[..., None], dense, 0))
        self.grams = self.dense.mT @ self.dense
        # A sum over the stations seen is the sum over all less the gaps, or, on a day of mostly
        # gaps, the sum over the few. `listed` names the gaps or the few, and `signs` says which.
        most = seen.mean(1, keepdims=True) > 0.5
        listed = seen != most
        self._widths = listed.sum(1)
        places = np.argsort(~listed, axis=1, kind="stable")[:, : self._widths.max()]
        self.from_all = tensor(most[:, 0])
        self._listed = torch.as_tensor(places, device=device)
        self._signs = tensor(np.take_along_axis(listed, places, 1) * np.where(most, -1, 1))

    @property
    def columns(self) -> int:
        return self.effects + self.dense.shape[-1]

    def days_of(self, blocks: slice) -> slice:
        return slice(blocks.start * self.order, blocks.stop * self.order)

    def listed(self, days: slice) -> tuple[Tensor, Tensor]:
        """Stations and signs [days, most listed on a day]; the sign of padding is zero."""
        width = int(self._widths[days].max())
        return self._listed[days, :width], self._signs[days, :width]

    def with_responses(self, more: Tensor) -> Self:
        """With further columns [days, stations, n] to be solved for, outside `gram`."""
        other = copy.copy(self)
        other.dense = torch.cat([self.dense, more * self.seen[..., None]], -1)
        return other

    def gram(self, weights: Tensor) -> Tensor:
        """Σ weight(t) C(t)'C(t), for weights [batch, days]."""
        size = self.grams.shape[-1]
        dense = (weights @ self.grams.flatten(1)).unflatten(-1, (size, size))
        if not self.effects:
            return dense
        side = (weights @ self.dense.flatten(1)).unflatten(-1, (self.effects, -1))[..., :size]
        top = torch.cat([(weights @ self.seen).diag_embed(), side], -1)
        return torch.cat([top, torch.cat([side.mT, dense], -1)], -2)

    def padded(self, daily: Tensor) -> Tensor:
        """A positive value for each day [batch, days], with the days in front as well."""
        return pad(daily, (self.lead, 0), value=1.0)
