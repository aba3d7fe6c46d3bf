"""From readings in µg/m³ to what a model fits, and back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts.base import Part
from pmtorch.solvers.mixture import Mixture

Moments = tuple[Tensor, Tensor]


@dataclass
class Transform(Part, ABC):
    """The response is (forward(reading) − centre) / scale. None takes the readings' mean, or sd.

    A subclass needs only `forward`, which must increase, and `inverse`.
    """

    centre: float | None = 0.0
    scale: float | None = 1.0
    label: ClassVar[str] = "the transformed reading"
    positive: ClassVar[bool] = True  # whether readings must be
    differenced: ClassVar[bool] = False

    @abstractmethod
    def forward(self, readings: Tensor) -> Tensor: ...

    @abstractmethod
    def inverse(self, values: Tensor) -> Tensor: ...

    def log_jacobian(self, readings: Tensor) -> Tensor:
        """Of `forward`."""
        with torch.enable_grad():
            readings = readings.detach().requires_grad_()
            return torch.autograd.grad(self.forward(readings).sum(), readings)[0].log()

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        """Mean and sd in µg/m³, and of the natural log, for a mixture on `forward`'s scale."""
        return mixture.moments_of(self.inverse), mixture.moments_of(lambda x: self.inverse(x).log())

    def learn(self, network: Network) -> None:
        values = self.unscaled(network.readings)
        values = values[np.isfinite(values)]
        if len(values) < 2 or values.std() < 1e-12:
            what = "day-to-day changes" if self.differenced else "readings"
            raise InputError(
                f"The {what} of {network.name} are too few, or do not vary, so there is nothing to "
                "fit. Check its column of readings, or widen data.start and data.end."
            )
        self.location = float(values.mean()) if self.centre is None else self.centre
        self.unit = float(values.std(ddof=1)) if self.scale is None else self.scale

    def unscaled(self, readings: pd.DataFrame) -> np.ndarray:
        """[times, stations], NaN in a gap."""
        values = readings.to_numpy(float, copy=True)
        unfit = np.isinf(values) | ((values <= 0) & self.positive)
        if unfit.any():
            time, station = np.argwhere(unfit)[0]
            day = readings.index[time]
            when = (
                f" on {day:%Y-%m-%d}" if isinstance(day, pd.Timestamp) and len(values) > 1 else ""
            )
            problem = (
                "is not finite. Leave it out"
                if np.isinf(values[time, station])
                else "has no log. Raise it to a floor, as data=files does; or for kriging and "
                'variograms, set model.transform=none or transform="none"'
            )
            raise InputError(
                f"Station {readings.columns[station]} reads {values[time, station]:g}{when} "
                f"(one of {unfit.sum():,} such readings), which {problem}."
            )
        values = self.forward(torch.from_numpy(values)).numpy()
        return np.diff(values, axis=0, prepend=np.nan) if self.differenced else values

    def response(self, network: Network) -> np.ndarray:
        return (self.unscaled(network.readings) - self.location) / self.unit

    def restore(self, response: Tensor) -> Tensor:
        """To the scale of `forward`."""
        return self.location + self.unit * response

    def restore_moments(self, mean: Tensor, variance: Tensor) -> Moments:
        return self.restore(mean), self.unit**2 * variance


class Identity(Transform):
    """The readings as they are, which may be zero or less."""

    label, positive = "the reading", False

    def forward(self, readings: Tensor) -> Tensor:
        return readings.clone()

    def inverse(self, values: Tensor) -> Tensor:
        return values

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        blank = torch.full_like(mixture.mean[0], math.nan)
        return mixture.moments(), (blank, blank)


class Log(Transform):
    """The natural log."""

    label = "the log"

    def forward(self, readings: Tensor) -> Tensor:
        return readings.log()

    def inverse(self, values: Tensor) -> Tensor:
        return values.exp()

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        return mixture.exp_moments(), mixture.moments()


@dataclass
class StandardisedLog(Log):
    """The log, with mean 0 and sd 1 over all readings."""

    centre: float | None = None
    scale: float | None = None
    label = "the standardised log"


class DifferencedLog(StandardisedLog):
    """The change of the log since the day before, standardised."""

    label, differenced = "the standardised daily change of the log", True


# As config names them.
TRANSFORMS: dict[str, type[Transform]] = {
    "none": Identity,
    "log": Log,
    "standardised": StandardisedLog,
    "differenced": DifferencedLog,
}
