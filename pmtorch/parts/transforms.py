"""From readings in µg/m³ to what a model fits, and back."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pyro.distributions as dist
import torch
from scipy.special import ndtr, softmax
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts.base import Context, Draws, Part
from pmtorch.parts.priors import read_prior
from pmtorch.solvers.mixture import Mixture

Moments = tuple[Tensor, Tensor]
# The logs, less their mean, between which a power applies.
POWER_SPAN = (-3.0, 4.0)
LEAST_POWER = 1e-9
# A standard normal, on an even grid: transforms have kinks, which suit no Gaussian rule.
SCORES = np.linspace(-6, 6, 97)
WEIGHTS = softmax(-(SCORES**2) / 2)


@dataclass
class Transform(Part, ABC):
    """The base class of transforms, which turn readings into the response that a model fits.

    The response is

        (forward(reading) − centre) / scale

    A subclass writes `forward` and `inverse`, with torch operations. The readings must be positive.

    Args:
        centre: The number that is subtracted from `forward(reading)`. None takes its mean over all
            readings.
        scale: The number that the difference is divided by. None takes the sd of
            `forward(reading)`.

    Example:
        ```python
        class Root(parts.Transform):
            def forward(self, readings):
                return readings.sqrt()

            def inverse(self, values):
                return values.clamp(min=0.01).square()
        ```
    """

    centre: float | None = 0.0
    scale: float | None = 1.0
    label: ClassVar[str] = "the transformed reading"
    positive: ClassVar[bool] = True  # whether readings must be
    differenced: ClassVar[bool] = False

    @abstractmethod
    def forward(self, readings: Tensor) -> Tensor:
        """Transform each reading. The function must be increasing and differentiable.

        Args:
            readings: The readings in µg/m³, with NaN in the gaps.

        Returns:
            The transformed readings, as a tensor of the same shape.
        """

    @abstractmethod
    def inverse(self, values: Tensor) -> Tensor:
        """Undo `forward`.

        Args:
            values: Values on the scale of `forward`. Predictions are normal on that scale, so the
                values may be any real numbers.

        Returns:
            The readings in µg/m³, as a tensor of the same shape.
        """

    def log_jacobian(self, readings: Tensor) -> Tensor:
        """Of `forward`."""
        with torch.enable_grad():
            readings = readings.detach().requires_grad_()
            return torch.autograd.grad(self.forward(readings).sum(), readings)[0].log()

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        """Mean and sd in µg/m³, and of the natural log, for a mixture on `forward`'s scale.

        They are those of the Gaussian with the mixture's moments, by quadrature.
        """
        (mean, sd), sums = mixture.moments(), mixture.mean.new_zeros(2, 2, mixture.mean.shape[1])
        for score, weight in zip(SCORES, WEIGHTS, strict=True):
            readings = self.inverse(mean + score * sd)
            both = torch.stack([readings, readings.log()])
            sums[0].add_(both, alpha=weight)
            sums[1].addcmul_(both, both, value=weight)
        means, sds = sums[0], (sums[1] - sums[0].square()).clamp(min=0).sqrt()
        return (means[0], sds[0]), (means[1], sds[1])

    def crps(self, mixture: Mixture, readings: Tensor) -> Tensor | None:
        """In µg/m³, as twice the mean quantile loss; None where a closed form serves."""
        (mean, sd), total = mixture.moments(), torch.zeros_like(readings)
        scores = mixture.tails.in_place_of(SCORES)
        for score, weight, level in zip(scores, WEIGHTS, ndtr(SCORES), strict=True):
            miss = readings - self.inverse(mean + score * sd)
            total += 2 * weight * miss * (level - (miss < 0).double())
        return total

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

    def enter(self, context: Context) -> None:
        """Enter the parameters, if it has any to learn."""

    def moved(self, values: Draws, readings: Tensor) -> tuple[Tensor, Tensor] | None:
        """If it has: how far they move the response, and the log Jacobian, [..., *readings]."""
        return None

    def held_at(self, values: Draws) -> Self:
        """As it is for these values."""
        return self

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
    """No transform: the model fits the readings in µg/m³, which may be zero or negative.

    Args:
        centre: The number that is subtracted from the reading. None takes its mean over all
            readings.
        scale: The number that the difference is divided by. None takes the sd of the reading.
    """

    label, positive = "the reading", False

    def forward(self, readings: Tensor) -> Tensor:
        return readings.clone()

    def inverse(self, values: Tensor) -> Tensor:
        return values

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        blank = torch.full_like(mixture.mean[0], math.nan)
        return mixture.moments(), (blank, blank)

    def crps(self, mixture: Mixture, readings: Tensor) -> Tensor | None:
        return super().crps(mixture, readings) if mixture.tails.heaviness else None


class Log(Transform):
    """The natural log of the readings, which must be positive. This is the default transform.

    Args:
        centre: The number that is subtracted from the log. None takes its mean over all readings.
        scale: The number that the difference is divided by. None takes the sd of the log.
    """

    label = "the log"

    def forward(self, readings: Tensor) -> Tensor:
        return readings.log()

    def inverse(self, values: Tensor) -> Tensor:
        return values.exp()

    def moments(self, mixture: Mixture) -> tuple[Moments, Moments]:
        return mixture.exp_moments(), mixture.moments()

    def crps(self, mixture: Mixture, readings: Tensor) -> Tensor | None:
        return super().crps(mixture, readings) if mixture.tails.heaviness else None


@dataclass
class StandardisedLog(Log):
    """The natural log of the readings, scaled to a mean of 0 and an sd of 1 over all readings.

    Args:
        centre: The number that is subtracted from the log. None takes its mean over all readings.
        scale: The number that the difference is divided by. None takes the sd of the log.
    """

    centre: float | None = None
    scale: float | None = None
    label = "the standardised log"


class DifferencedLog(StandardisedLog):
    """The change in the log reading since the day before, scaled to a mean of 0 and an sd of 1.

    A change needs readings on both days. Predictions add the changes up again. A model of changes
    cannot be used for siting, with low-cost sensors, or with several pollutants.

    Args:
        centre: The number that is subtracted from the change. None takes its mean over all
            readings.
        scale: The number that the difference is divided by. None takes the sd of the change.
    """

    label, differenced = "the standardised daily change of the log", True


@dataclass
class Power(Transform):
    """A Box-Cox transform, whose power λ is estimated with the other parameters.

    With g the geometric mean of the readings, a reading y becomes

        log g + ((y / g)^λ − 1) / λ

    This is close to log y near g, and is log y everywhere if λ is 0. Below g / 20 and above 55 g it
    continues as a multiple of the log, so that every value stands for a positive reading. Give
    `power` by keyword, as in `Power(power=0.5)`.

    Args:
        centre: The number that is subtracted from that value. None takes its mean over all
            readings.
        scale: The number that the difference is divided by. None takes the sd of that value.
        power: The normal prior of λ, which is reported as `power`, or a number that fixes it.
    """

    power: tuple | list | float = ("normal", 0.3, 0.3)
    label = "the log-like level"

    def learn(self, network: Network) -> None:
        self.log_mean = float(np.nanmean(Log().unscaled(network.readings)))
        if isinstance(self.power, int | float):
            self.prior, self.exponent = None, _off_zero(self.power)
        else:
            self.prior = read_prior(self.power, "power", normal=True)
            self.exponent = _off_zero(self.prior.parameters[0])
        super().learn(network)

    def enter(self, context: Context) -> None:
        if self.prior:
            context.sampled(
                "power",
                dist.Normal(*context.tensor(self.prior.parameters)),
                lambda _: self.exponent,
            )

    def _at(self, exponent: Tensor | float, readings: Tensor) -> tuple[Tensor, Tensor]:
        """The value, and the log Jacobian from the log."""
        logs = readings.log() - self.log_mean
        within = logs.clamp(*POWER_SPAN)
        rise = (exponent * within).expm1()
        return self.log_mean + rise / exponent + (1 + rise) * (logs - within), exponent * within

    def stretch(self, reading: float) -> float:
        """Return how many times larger than on the log scale an error is, at this reading."""
        return math.exp(-self.exponent * np.clip(math.log(reading) - self.log_mean, *POWER_SPAN))

    def forward(self, readings: Tensor) -> Tensor:
        return self._at(self.exponent, readings)[0]

    def inverse(self, values: Tensor) -> Tensor:
        low, high = (math.expm1(self.exponent * end) / self.exponent for end in POWER_SPAN)
        beyond = values - self.log_mean
        within = beyond.clamp(low, high)
        beyond, within = beyond.sub_(within), within.mul_(self.exponent)
        beyond = beyond.div_(within + 1).add_(within.log1p_(), alpha=1 / self.exponent)
        return beyond.add_(self.log_mean).exp_()

    def moved(self, values: Draws, readings: Tensor) -> tuple[Tensor, Tensor] | None:
        if not self.prior:
            return None
        power = values["power"][..., None, None]
        value, jacobian = self._at(power.where(power != 0, LEAST_POWER), readings)
        return (value - self.forward(readings)) / self.unit, jacobian

    def held_at(self, values: Draws) -> Self:
        other = copy.copy(self)
        other.exponent = _off_zero(float(values["power"]) if self.prior else self.exponent)
        return other


def _off_zero(power: float) -> float:
    return power if abs(power) > LEAST_POWER else LEAST_POWER


# As config names them.
TRANSFORMS: dict[str, type[Transform]] = {
    "none": Identity,
    "log": Log,
    "power": Power,
    "standardised": StandardisedLog,
    "differenced": DifferencedLog,
}
