"""From a model of day-to-day changes back to readings."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Sites
from pmtorch.core.spots import station_numbers
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import Conditional
from pmtorch.models.sums.conditional import Conditioned

DRAWS_FOR_CORRELATION = 64


class Undifferenced(Conditional):
    """A station's last reading before the day, or else its next, plus the changes in between."""

    def __init__(self, changes: Conditioned) -> None:
        self.changes = changes
        self.data = changes.data
        readings = self.data.network.readings
        self.logs = self.data.observations.tensor(np.log(readings))
        day = pd.DataFrame(np.where(readings.notna(), np.arange(len(readings))[:, None], np.nan))
        anchors = day.ffill().shift(1).fillna(day.bfill().shift(-1)).fillna(day).fillna(0)
        self.anchors = self.data.observations.tensor(anchors).long()

    def _stations(self, sites: Sites, noise: bool) -> tuple[Sites, slice, np.ndarray]:
        """The same stations on all days, and which days and stations were asked for."""
        network = self.data.network
        numbers = station_numbers(network, sites)
        if not noise or (numbers < 0).any() or network.readings.count().iloc[numbers].min() == 0:
            raise InputError(
                "A model of day-to-day changes predicts only at stations with readings to start "
                "from. For maps and other places, fit model.transform=log."
            )
        whole = with_weather_filled(network, self.changes.parts.needs.weather)[0].part(numbers)
        first = network.days.get_loc(sites.days[0])
        return whole, slice(first, first + len(sites.days)), numbers

    def _since_anchor(self, daily: Tensor, numbers: np.ndarray) -> Tensor:
        """Sums over the days of [..., days, places]; negative where the anchor comes later."""
        total = daily.cumsum(-2)
        return total - total.gather(-2, self.anchors[:, numbers].expand_as(total))

    def _anchored(self, changes: Tensor, numbers: np.ndarray) -> Tensor:
        return self.logs.gather(0, self.anchors)[:, numbers] + self._since_anchor(changes, numbers)

    def moments(self, sites: Sites, noise: bool) -> tuple[Tensor, Tensor]:
        """The mean is exact, and so is the variance of one change. How the changes of several
        days offset each other is measured on draws."""
        whole, days, numbers = self._stations(sites, noise)
        mean, variance = self.changes.moments(whole, noise=True)
        errors = self.changes.draws(whole, DRAWS_FOR_CORRELATION) - mean
        together = self._since_anchor(errors, numbers).square().mean(0)
        apart = self._since_anchor(errors.square().mean(0), numbers)
        variance = self._since_anchor(variance, numbers) * together / apart
        return self._anchored(mean, numbers)[days], variance.nan_to_num()[days]

    def draws(self, sites: Sites, count: int) -> Tensor:
        whole, days, numbers = self._stations(sites, noise=True)
        return self._anchored(self.changes.draws(whole, count), numbers)[:, days]

    def joint_draws(self, sites: Sites, count: int, noise: bool) -> Tensor:
        """At stations, the changes' draws are joint over places already."""
        self._stations(sites, noise)
        return self.draws(sites, count)

    def fields(self, sites: Sites) -> dict[str, Tensor]:
        """Of the changes."""
        return self.changes.fields(sites)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Of each change, put on the reading of the day before."""
        mean, variance = self.changes.leave_one_out()
        return mean + torch.roll(self.logs, 1, 0), variance
