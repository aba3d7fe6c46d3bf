"""Likelihoods that are given by their log density. docs/algebra.md derives their treatment."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec
from pmtorch.parts.noise import Cavity, Noise, Working, following, matched
from pmtorch.parts.transforms import Log
from pmtorch.solvers.problem import Adjustment

# Of the log of the mean, for slopes and curvatures by differences.
STEP = 1e-2
NEWTON_STEPS = 10
NODES = 10
# Beyond this variance over the squared mean, a lognormal is a poor stand-in for the readings.
MOST_RELATIVE_VARIANCE = 0.35
DRAWS_FOR_A_MEDIAN = 101


def _gauss_hermite(count: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Return the nodes and weights of a standard normal, with axes to lead those of `like`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    shape = (count, *[1] * like.ndim)
    return like.new_tensor(nodes).view(shape), like.new_tensor(weights / weights.sum()).view(shape)


def _log_normal(x: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    return -((x - mean).square() / variance + (2 * math.pi * variance).log()) / 2


class Likelihood(Noise):
    """Readings of any distribution, whose mean is the exponential of the model's level.

    A subclass needs only `log_density`. `priors` names any parameters that it takes, each with a
    torch distribution, a prior such as ["gamma", 2, 1], or a fixed number.
    """

    priors: Mapping[str, Any] = {}
    follows_level = True
    _stand_in: float | None = None  # for a reading of zero, which has no log
    _has_learnt = False

    @abstractmethod
    def log_density(self, readings: Tensor, mean: Tensor, *args: Any, **parameters: Any) -> Tensor:
        """Return it for each reading. The arguments broadcast against each other."""

    def draw(self, mean: Tensor, *args: Any, **parameters: Any) -> Tensor:
        """Return new readings. By default they are lognormal, with the density's variance."""
        spread = self._relative_variance(mean.log(), parameters).log1p()
        return mean * (spread.sqrt() * torch.randn_like(mean) - spread / 2).exp()

    def with_stand_ins(self, network: Network) -> Network:
        """A zero becomes half of the least other reading, and the density sees it as 0 again."""
        zero = network.readings == 0
        if not zero.any(axis=None):
            return network
        if not self._has_learnt:
            self._stand_in = float(network.readings.mask(zero).min(axis=None)) / 2
        if self._stand_in is None:  # the fit had none, so nothing says that the density takes them
            return network
        return replace(network, readings=network.readings.mask(zero, self._stand_in))

    def _enter(self, context: Context) -> None:
        self._parameters = {name: context.own(name, prior) for name, prior in self.priors.items()}

    def learn(self, context: Context) -> None:
        transform = context.transform
        if not isinstance(transform, Log) or transform.differenced:
            raise InputError(
                f"{type(self).__name__} takes the model's level as the log of the readings' mean, "
                f"so it cannot go with {type(transform).__name__}. Leave the transform out."
            )
        self._location = transform.location
        self._unit = transform.unit
        readings = context.network.readings.to_numpy()
        self._usual_log_mean = context.tensor(np.log(np.nanmean(readings)))
        before = len(context.priors)
        self._enter(context)
        self._is_sampled = len(context.priors) > before
        self.flops_per_reading = 500.0 * NODES * self._is_sampled
        self.bytes_per_reading = 50.0 * NODES * self._is_sampled
        self.value = self._usual_variance
        self._require_densities(context)
        self._has_learnt = True

    def _require_densities(self, context: Context) -> None:
        network = context.network
        typical = {
            name: prior.sample((DRAWS_FOR_A_MEDIAN,)).median(0).values
            for name, prior in context.priors.items()
        }
        readings = context.tensor(network.readings)
        densities = self._log_density(readings, self._usual_log_mean, self._at(typical))
        name = type(self).__name__
        if not isinstance(densities, Tensor) or densities.shape != readings.shape:
            raise InputError(f"{name}.log_density should give one number for each reading.")
        if (impossible := readings.isfinite() & ~densities.isfinite()).any():
            day, station = impossible.nonzero()[0].tolist()
            raise InputError(
                f"{name} has no density at {float(self._as_read(readings[day, station])):g}, which "
                f"{network.stations.index[station]} reads on "
                f"{network.clock.text(network.days[day])} (one of {int(impossible.sum()):,} such "
                "readings). Raise zeros with data.floor, or choose another likelihood."
            )
        if not 0 < float(self._usual_variance(typical)) < math.inf:
            raise InputError(
                f"{name}.log_density does not peak where the mean is the reading. Its arguments "
                "are the readings and then their mean, both in µg/m³."
            )

    def _at(self, values: Draws, trailing: int = 0) -> Draws:
        """Return the parameters, with so many axes after those of their batch."""
        return {
            k: value(values)[(..., *[None] * trailing)] for k, value in self._parameters.items()
        }

    def _as_read(self, readings: Tensor) -> Tensor:
        return readings.where(readings != self._stand_in, 0) if self._stand_in else readings

    def _log_density(self, readings: Tensor, log_mean: Tensor, parameters: Draws) -> Tensor:
        # A count's density is also asked for between whole numbers, and in gaps.
        with pyro.validation_enabled(False):
            return self.log_density(self._as_read(readings), log_mean.exp(), **parameters)

    def _derivatives(
        self, readings: Tensor, log_mean: Tensor, parameters: Draws
    ) -> tuple[Tensor, Tensor]:
        """Return the log density's slope by the log of the mean, and minus its curvature."""
        below, here, above = (
            self._log_density(readings, log_mean + step, parameters) for step in (-STEP, 0, STEP)
        )
        return (above - below) / (2 * STEP), (2 * here - below - above) / STEP**2

    def _relative_variance(self, log_mean: Tensor, parameters: Draws) -> Tensor:
        """Return the readings' variance over their squared mean, as one over the information."""
        return 1 / self._derivatives(log_mean.exp(), log_mean, parameters)[1]

    def _usual_variance(self, values: Draws) -> Tensor:
        return self._relative_variance(self._usual_log_mean, self._at(values)) / self._unit**2

    def of_new_readings(
        self, values: Draws, mean: Tensor, variance: Tensor, usual: Tensor
    ) -> tuple[Tensor, Tensor]:
        """They are those of the lognormal that has the readings' own mean and variance."""
        of_log = self._unit**2 * variance.clamp(min=0)
        nodes, weights = _gauss_hermite(3, mean)
        # A level counts by its square in the readings' variance, which moves its centre up.
        log_means = self._location + self._unit * mean + 2 * of_log + of_log.sqrt() * nodes
        spread = (weights * self._relative_variance(log_means, self._at(values))).sum(0).log1p()
        return mean - spread / (2 * self._unit), variance + spread / self._unit**2

    def drawn(self, values: Draws, level: Tensor, usual: Tensor, standard: Tensor) -> Tensor:
        readings = self.draw((self._location + self._unit * level).exp(), **self._at(values))
        return (readings.to(level).log() - self._location) / self._unit

    def _on_logs(self, given: Cavity) -> tuple[Tensor, Tensor]:
        """Return the mean and variance that the other readings give the log of a reading's mean."""
        centre = given.readings.log() + self._unit * (given.mean - given.response)
        return centre, self._unit**2 * given.variance

    def _weighted_nodes(
        self, given: Cavity, parameters: Draws, centre: Tensor, variance: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return logs of the mean around `centre`, and the logs of their shares of the density."""
        nodes, weights = _gauss_hermite(NODES, centre)
        log_means = centre + variance.sqrt() * nodes
        shares = _log_normal(log_means, *self._on_logs(given))
        shares = shares - _log_normal(log_means, centre, variance) + weights.log()
        return log_means, shares + self._log_density(given.readings, log_means, parameters)

    def _tilted(self, given: Cavity, values: Draws) -> tuple[Tensor, Tensor]:
        """Return `_weighted_nodes` around the peak of the cavity times the likelihood."""
        parameters = self._at(values)
        mean, variance = self._on_logs(given)
        peak = mean
        for _ in range(NEWTON_STEPS):
            slope, bend = self._derivatives(given.readings, peak, parameters)
            precision = 1 / variance + bend.clamp(min=0)
            peak = peak + ((slope - (peak - mean) / variance) / precision).clamp(-1, 1)
        return self._weighted_nodes(given, parameters, peak, 1 / precision)

    def working(self, given: Cavity, values: Draws) -> Working:
        log_means, log_shares = self._tilted(given, values)
        shares = log_shares.softmax(0)
        moves = (log_means - self._on_logs(given)[0]) / self._unit
        move = (shares * moves).sum(0)
        narrowed = (shares * (moves - move).square()).sum(0)
        peak = self._log_density(given.readings, given.readings.log(), self._at(values))
        return matched(given, move, narrowed, peak - log_shares.logsumexp(0))

    def left_out_density(self, given: Cavity, values: Draws) -> Tensor:
        return self._tilted(given, values)[1].logsumexp(0) + (self._unit * given.readings).log()

    def adjusted(self, seen: np.ndarray, censored: np.ndarray) -> np.ndarray:
        return seen & self._is_sampled

    def adjustment(
        self, given: Cavity, working: Working, noise: Tensor, values: Draws
    ) -> Adjustment:
        """The nodes lie around the working value, which nears the reading as the noise falls."""
        mean, variance = self._on_logs(given)
        own_noise = noise / working.factor
        offset = self._unit * working.offset * (noise / given.noise).clamp(max=1)
        gain = given.variance / (given.variance + own_noise)
        around = mean + gain * (given.readings.log() + offset - mean), (1 - gain) * variance
        log_means, log_shares = self._weighted_nodes(given, self._at(values, 1), *around)
        slope = (log_shares.softmax(0) * (log_means - mean)).sum(0) * self._unit / variance
        return following(given, working.offset, own_noise, slope, log_shares.logsumexp(0))

    def findings(self, typical: Draws) -> Findings:
        found = Findings()
        name = type(self).__name__
        if self._stand_in:
            found.notes.append(
                f"{name} takes each reading of 0 as it is. Tables, figures and scores, which work "
                f"on logs, show it as {self._stand_in:g}."
            )
        relative = float(self._usual_variance(typical)) * self._unit**2
        if relative > MOST_RELATIVE_VARIANCE:
            found.warnings.append(
                f"Under {name}, a reading's sd is {relative**0.5:.0%} of its mean. Intervals for "
                "single readings are lognormal, and so are rough here; those for the level hold. "
                "For exact ones, take quantiles of result.draws(points, noise=True)."
            )
        return found


@dataclass
class Gamma(Likelihood):
    """Gamma readings, whose sd is in proportion to their mean.

    dispersion: the prior of their variance over their squared mean, which is one over the shape,
        or a number that holds it fixed.
    """

    dispersion: ParameterSpec = None

    def _enter(self, context: Context) -> None:
        unit = context.transform.unit
        weak = ("pc_sd", 2 * context.response_sd * unit, 0.01)
        value = context.positive(
            self.dispersion, "dispersion", weak, lambda rough: rough["noise_variance"] * unit**2
        )
        self._parameters = {"dispersion": value}

    def log_density(self, readings: Tensor, mean: Tensor, dispersion: Tensor) -> Tensor:  # type: ignore[override]
        shape = 1 / dispersion
        ratio = readings / mean
        return shape * (shape.log() + ratio.log() - ratio) - readings.log() - shape.lgamma()

    def draw(self, mean: Tensor, dispersion: Tensor) -> Tensor:  # type: ignore[override]
        return torch.distributions.Gamma(1 / dispersion, 1 / (dispersion * mean)).sample()
