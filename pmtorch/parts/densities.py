"""Likelihoods that are given by their log density. docs/algebra.md derives their treatment."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts import scatter
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec
from pmtorch.parts.noise import Cavity, Noise, Working, following, matched
from pmtorch.parts.transforms import Log
from pmtorch.solvers.problem import Adjustment

# Of the log of the mean, for slopes and curvatures by differences.
STEP = 1e-2
NEWTON_STEPS = 10
NODES = 10
# The readings' scatter is measured at so many means, from their lowest to their highest and beyond.
MEANS_TRIED = 7
MARGIN = 1.0
LEAST_RELATIVE_VARIANCE = 1e-12
# A fit warns beyond these: the shares of its readings that a lognormal's 95% interval may hold, the
# bias of their mean, and the shares that may be censored or added by stand-ins.
FAIR_COVERAGE = (0.90, 0.99)
MOST_BIAS = 0.05
MOST_SHARE = 0.02
DRAWS_FOR_A_MEDIAN = 101


def _gauss_hermite(count: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Return the nodes and weights of a standard normal, with axes to lead those of `like`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    shape = (count, *[1] * like.ndim)
    return like.new_tensor(nodes).view(shape), like.new_tensor(weights / weights.sum()).view(shape)


def _log_normal(x: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    return -((x - mean).square() / variance + (2 * math.pi * variance).log()) / 2


class Likelihood(Noise):
    """The base class for readings of any distribution, given by its log density.

    The sum of the model's other parts is the log of the readings' mean, so the transform must be
    `Log` or `StandardisedLog`. The fit uses expectation propagation, which suits a density that is
    concave in the log of its mean. A subclass writes `log_density`, and may write `draw`.

    Attributes:
        priors: The prior of each parameter of `log_density`, by name. A prior is a torch
            distribution of one number, a list such as `["gamma", 2, 1]`, or a number that fixes the
            parameter.

    Example:
        ```python
        class Poisson(parts.Likelihood):
            def log_density(self, readings, mean):
                return readings * mean.log() - mean - (readings + 1).lgamma()


        model = pmtorch.Model(parts.StationEffect(), noise=Poisson())
        ```
    """

    priors: Mapping[str, Any] = {}
    follows_level = True
    _stand_in: float | None = None  # for a reading of zero, which has no log
    _has_learnt = False

    @abstractmethod
    def log_density(self, readings: Tensor, mean: Tensor, *args: Any, **parameters: Any) -> Tensor:
        """Return the log density of each reading. The arguments broadcast against each other.

        Args:
            readings: The readings, in µg/m³. Even a density of counts must accept values between
                whole numbers.
            mean: The mean of each reading, in µg/m³.
            *args: Nothing is passed here. It lets a subclass name its parameters in its signature.
            **parameters: The value of each parameter in `priors`, as a tensor, by name.

        Returns:
            A tensor with one log density for each reading.
        """

    def draw(self, mean: Tensor, *args: Any, **parameters: Any) -> Tensor:
        """Draw new readings, for simulations and for `Result.draws(noise=True)`.

        Unless a subclass writes this method, the draws are log-normal, with the mean and the
        variance of `log_density`.

        Args:
            mean: The mean of each reading, in µg/m³.
            *args: Nothing is passed here. It lets a subclass name its parameters in its signature.
            **parameters: The value of each parameter in `priors`, as a tensor, by name.

        Returns:
            A tensor of readings in µg/m³, with the shape of `mean`.
        """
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
        low, high = np.log([np.nanmin(readings), np.nanmax(readings)])
        self._log_means = torch.from_numpy(np.linspace(low, high + MARGIN, MEANS_TRIED))
        self._readings = self._as_read(torch.tensor(readings[np.isfinite(readings)]))
        censored = context.network.censored
        self._censored = 0 if censored is None else int(censored.count().sum())
        self._scatter: tuple[list[float], Tensor] | None = None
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

    def _usual_variance(self, values: Draws) -> Tensor:
        """Return one over the information in a usual reading, as the solvers' noise variance."""
        log_mean = self._usual_log_mean
        return 1 / (
            self._unit**2 * self._derivatives(log_mean.exp(), log_mean, self._at(values))[1]
        )

    def _sample(self, log_means: Tensor, parameters: Draws) -> Tensor:
        """Return readings [n, means] on the host, from `draw` if a subclass has one."""
        on_host = {name: value.cpu() for name, value in parameters.items()}
        with pyro.validation_enabled(False):
            if type(self).draw is not Likelihood.draw:
                return scatter.from_draws(partial(self.draw, **on_host), log_means.exp())
            are_counts = bool((self._readings == self._readings.round()).all())
            density: Callable[..., Tensor] = partial(self.log_density, **on_host)
            # A continuous density at readings that were rounded need not be finite at zero.
            are_counts = are_counts and bool(
                density(0 * log_means, log_means.exp()).isfinite().all()
            )
            return scatter.from_density(density, log_means.exp(), are_counts)

    def _relative_variance(self, log_mean: Tensor, parameters: Draws) -> Tensor:
        """Return the readings' variance over their squared mean."""
        key = [float(value) for value in parameters.values()]
        if self._scatter is None or self._scatter[0] != key:
            measured = scatter.relative_variance(self._sample(self._log_means, parameters))
            self._scatter = key, measured.clamp(min=LEAST_RELATIVE_VARIANCE).log()
        grid, table = (x.to(log_mean) for x in (self._log_means, self._scatter[1]))
        return scatter.interpolated(log_mean, grid, table).exp()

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
        found = Findings(warnings=self._of_predictions(self._at(typical)))
        name = type(self).__name__
        if self._stand_in:
            added = self._stand_in * float((self._readings == 0).sum() / self._readings.sum())
            (found.warnings if added > MOST_SHARE else found.notes).append(
                f"{name} takes each reading of 0 as it is. Tables, figures and scores work on "
                f"logs and show it as {self._stand_in:g}, which raises their mean by {added:.0%}."
            )
        if self._censored > MOST_SHARE * len(self._readings):
            finding = f"{name} takes {self._censored:,} readings below a limit for their stand-ins"
            remedy = "That biases the fit. Use Gaussian or Student noise, which take the limits."
            found.checks.append(("Censoring", False, finding, remedy))
        return found

    def _of_predictions(self, parameters: Draws) -> list[str]:
        """Hold the lognormal that predictions take against the likelihood's own readings."""
        log_mean = self._readings.mean().log()[None]
        ratios = self._sample(log_mean, parameters)[:, 0] / log_mean.exp()
        spread = self._relative_variance(log_mean, parameters).log1p()
        held = float(((ratios.log() + spread / 2).abs() < 1.96 * spread.sqrt()).double().mean())
        mean = float(ratios.minimum(ratios.quantile(1 - scatter.RAREST)).mean())
        faults = []
        if not FAIR_COVERAGE[0] < held < FAIR_COVERAGE[1]:
            faults.append(f"their 95% interval holds {held:.0%} of its readings")
        if abs(mean - 1) > MOST_BIAS:
            faults.append(f"its readings average {mean:.2f} times the mean that it is given")
        if not faults:
            return []
        return [
            f"Predictions of single readings are lognormal, which is rough for "
            f"{type(self).__name__}: {', and '.join(faults)}. Those of the level hold. For exact "
            "ones, give it a method draw, and use result.draws(points, noise=True)."
        ]


@dataclass
class Gamma(Likelihood):
    """Gamma-distributed readings, whose sd is proportional to their mean.

    The sum of the model's other parts is the log of that mean, so the transform must be `Log` or
    `StandardisedLog`. Predictions of single readings are log-normal, with the same mean and
    variance. A censored reading counts as the number that was put in its place.

    Args:
        dispersion: The prior of the readings' variance over their squared mean, which is one over
            the gamma's shape, or a number that fixes it. By default its square root has a 1% chance
            of exceeding twice the sd of the log readings.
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

    def _relative_variance(self, log_mean: Tensor, parameters: Draws) -> Tensor:
        return parameters["dispersion"].to(log_mean).expand_as(log_mean)

    def draw(self, mean: Tensor, dispersion: Tensor) -> Tensor:  # type: ignore[override]
        return torch.distributions.Gamma(1 / dispersion, 1 / (dispersion * mean)).sample()
