"""How each kind of low-cost sensor reads the air, beside the reference monitors.

    centre + (z(reading) − centre) / slope = level + offset + the effects of the weather + errors

The left side is `Calibration`, and z is the model's transform with parameters of the kind's own.
The offset and the effects of the weather are `SensorTerms`. docs/sensors.md has the whole model.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyro.distributions as dist
import torch
from torch import Tensor

from pmtorch.core.network import INSTRUMENT, Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.parts.base import Context, Draws, Start
from pmtorch.parts.terms import Term
from pmtorch.parts.transforms import Transform

SLOPE = "sensor_slope"
# The sd of its log, before any reading is seen.
SLOPE_SD = 0.5
# The weather that changes what a sensor reads, and the degree of each effect. Particles swell
# ever faster as the air nears saturation.
CONDITIONS = {"humidity": 2, "temperature": 1}
CALIBRATION_FLOPS = 200.0
CALIBRATION_BYTES = 200.0


def kind_numbers(kinds: Sequence[str], table: pd.DataFrame) -> np.ndarray:
    """Return each place's number among the kinds of sensor, or −1 for a reference."""
    if INSTRUMENT not in table:
        return np.full(len(table), -1)
    return pd.Index(kinds).get_indexer(table[INSTRUMENT])


def _constant(value: np.ndarray) -> Start:
    return lambda _: value


class Calibration:
    """Takes sensors' readings to responses that move as the references' do."""

    def __init__(self, kinds: Sequence[str]) -> None:
        self.kinds = kinds

    def enter(self, context: Context, transform: Transform, of_transform: Sequence[str]) -> None:
        """`of_transform` names the transform's parameters, which each kind gets its own of."""
        self.transform = transform
        self.copies = {name: f"sensor_{name}" for name in of_transform}
        network = context.network
        kind = kind_numbers(self.kinds, network.stations)
        response = pd.DataFrame(transform.response(network))
        numbers = range(len(self.kinds))
        self.centres = context.tensor(response.mean().groupby(kind).mean().fillna(0)[numbers])
        spreads = response.std().groupby(kind).median()
        slopes = (spreads[numbers] / spreads[-1]).fillna(1).clip(0.5, 2).to_numpy()
        priors = {SLOPE: dist.LogNormal(*context.tensor([0, SLOPE_SD]))}
        starts = {SLOPE: slopes}
        for name, own in self.copies.items():
            priors[own] = context.priors[name]
            starts[own] = np.full(len(self.kinds), float(context.starts[name]({})))
        for name, prior in priors.items():
            context.sampled(name, prior, _constant(starts[name]))
            context.for_each(name, INSTRUMENT, self.kinds)
        self.held = {name: context.tensor(start) for name, start in starts.items()}

    def held_at(self, values: Draws) -> Self:
        other = copy.copy(self)
        other.held = {name: values[name].detach() for name in self.held}
        return other

    def applied(self, values: Draws, readings: Tensor, kind: Tensor) -> tuple[Tensor, Tensor]:
        """Return the responses [..., times, sensors], and their log Jacobians less a constant."""
        transform = self.transform
        response = (transform.forward(readings) - transform.location) / transform.unit
        log_jacobian = torch.zeros_like(response)
        own = {name: values[its][..., kind] for name, its in self.copies.items()}
        # The transform takes the sensors for a batch, as each may have other parameters.
        if moved := transform.moved(own, readings.T[..., None]):
            shift, log_jacobian = (part[..., 0].mT for part in moved)
            response = response + shift
        slope = values[SLOPE][..., None, kind]
        centre = self.centres[kind]
        return centre + (response - centre) / slope, log_jacobian - slope.log()

    def of(self, stations: pd.DataFrame, readings: Tensor, measured: Tensor) -> "Calibrated":
        """`readings` [times, stations] have any positive number in a gap."""
        kind = torch.as_tensor(kind_numbers(self.kinds, stations), device=readings.device)
        response = self.applied(self.held, readings, kind.clamp(min=0))[0]
        return Calibrated(self, readings, kind, measured, response)


class Calibrated(NamedTuple):
    """A network's readings as the calibration is held. It means nothing at the references."""

    calibration: Calibration
    readings: Tensor
    kind: Tensor  # of each station, and −1 for a reference
    measured: Tensor
    response: Tensor

    def moved(self, values: Draws) -> tuple[Tensor, Tensor]:
        """Return how far these values move the responses, and the log Jacobians.

        Each sensor's mean stays where it is. So the calibration is learnt from how the readings
        move in time, and never trades against the sensors' own gains.
        """
        kind = self.kind.clamp(min=0)
        response, log_jacobian = self.calibration.applied(values, self.readings, kind)
        shift = response - self.response
        counts = self.measured.sum(0).clamp(min=1)
        mean_shift = (shift * self.measured).sum(-2, keepdim=True) / counts
        return shift - mean_shift, log_jacobian * (1 - 1 / counts)


class _Condition(NamedTuple):
    """The effect of one variable of the weather on one kind of sensor."""

    kind: int
    variable: str
    degree: int
    mean: float
    sd: float
    low: float
    high: float

    def column(self, values: np.ndarray) -> np.ndarray:
        """A time without a value counts as an average one."""
        score = (values.clip(self.low, self.high) - self.mean) / self.sd
        return np.nan_to_num(score if self.degree == 1 else score**2 - 1)


class SensorTerms(Term):
    """Each kind's offset, and the effects of the weather on it. All are zero at a reference."""

    def __init__(self, kinds: Sequence[str]) -> None:
        self.kinds = kinds

    def learn(self, network: Network) -> None:
        self._keep_weather(network)
        kind = kind_numbers(self.kinds, network.stations)
        read = network.readings.notna().to_numpy()
        self.conditions: list[_Condition] = []
        for number in range(len(self.kinds)):
            for variable, table in self.weather.items():
                values = table.to_numpy()[read & (kind == number)]
                values = values[np.isfinite(values)]
                if len(values) and np.ptp(values):
                    about = values.mean(), values.std(), *np.quantile(values, [0.001, 0.999])
                    for degree in range(1, CONDITIONS[variable] + 1):
                        self.conditions.append(_Condition(number, variable, degree, *about))
        self.names = [f"{kind}: offset" for kind in self.kinds]
        for own in self.conditions:
            power = "" if own.degree == 1 else f"^{own.degree}"
            self.names.append(f"{self.kinds[own.kind]}: {own.variable}{power}")

    def _keep_weather(self, network: Network) -> None:
        """Maps and points never need this weather, so it is no part of what sites must know."""
        known = [name for name in CONDITIONS if name in network.weather]
        filled = with_weather_filled(network, known)[0].weather
        self.weather = {name: filled[name] for name in known}

    def given(self, network: Network) -> Self:
        other = copy.copy(self)
        other._keep_weather(network)
        return other

    def columns(self, sites: Sites) -> np.ndarray:
        kind = kind_numbers(self.kinds, sites.table)
        if (kind < 0).all():
            return np.zeros((1, 1, len(self.names)))
        shape = len(sites.days), len(kind)
        columns = [np.broadcast_to(kind == number, shape) for number in range(len(self.kinds))]
        for own in self.conditions:
            table = self.weather[own.variable].reindex(sites.days)[sites.table.index]
            columns.append(own.column(table.to_numpy(float)) * (kind == own.kind))
        return np.dstack(columns).astype(float)
