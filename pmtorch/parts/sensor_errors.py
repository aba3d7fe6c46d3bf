"""What calibration leaves of sensors' errors: gains, drifts and heavy-tailed noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.network import INSTRUMENT, Sites
from pmtorch.parts.base import Context, Draws, Locations, Value, width
from pmtorch.parts.calibration import CALIBRATION_BYTES, CALIBRATION_FLOPS, kind_numbers
from pmtorch.parts.components import AR, Component
from pmtorch.parts.likelihoods import Gaussian, Student
from pmtorch.parts.noise import Cavity, Noise, Working
from pmtorch.solvers.problem import Adjustment

# A reference has this much of a sensor's own error, as a covariance needs a Cholesky factor.
LEAST_VARIANCE = 1e-10
# What sensors of a kind get wrong together reaches across the network, and at least so far.
LEAST_SHARED_KM = 100.0
# Their spells of nonsense are gone by then. Heavier tails would take local air for noise.
SENSOR_DOF = 8.0


def _variance_of_each(context: Context, name: str, kinds: Sequence[str], share: float) -> Value:
    """Enter a variance for each kind, which starts at this share of the response's."""
    weak = ("pc_sd", context.response_sd, 0.01)
    value = context.positive(None, name, weak, lambda _: share * context.response_sd**2)
    context.for_each(name, INSTRUMENT, kinds)
    return value


class _SensorError(Component):
    """A component that only sensors have, with a variance for each kind."""

    share_at_start = 0.02

    def __init__(self, kinds: Sequence[str], ar: int | AR | None, name: str) -> None:
        self.kinds = kinds
        self.ar = ar
        self.name = name

    @property
    def own_name(self) -> str | None:
        return self.name

    def learn(self, context: Context, rank: int) -> None:
        name = f"{self.name}_variance"
        self.variances = _variance_of_each(context, name, self.kinds, self.share_at_start)
        self.device = context.device

    def kind_at(self, places: Locations) -> Tensor:
        if (key := (INSTRUMENT, self.device)) not in places.cache:
            numbers = kind_numbers(self.kinds, places.table)
            places.cache[key] = torch.as_tensor(numbers, device=self.device)
        return places.cache[key]

    def at(self, values: Draws, places: Locations) -> Tensor:
        """Return the variance [..., places], which is zero where no sensor is."""
        return pad(self.variances(values), (1, 0))[..., self.kind_at(places) + 1]

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        """Predictions are on the references' scale, so no place that is predicted has it."""
        nothing = self.variances(values).new_zeros(len(places.km[rows]), len(anchors.km))
        return nothing, nothing[:, 0]


class OwnError(_SensorError):
    """What each sensor has to itself: a lasting gain, or with `ar` a drift."""

    def among(self, values: Draws, places: Locations) -> Tensor:
        return (self.at(values, places) + LEAST_VARIANCE).diag_embed()


class SharedError(_SensorError):
    """What all the sensors of a kind get wrong together, as when the particles change in kind.

    Without it, a thousand sensors would outvote the few monitors on such a day.
    """

    share_at_start = 0.005

    def learn(self, context: Context, rank: int) -> None:
        super().learn(context, rank)
        self.length_km = max(width(context.network.km), LEAST_SHARED_KM)

    def among(self, values: Draws, places: Locations) -> Tensor:
        if self not in places.cache:
            kind = self.kind_at(places)
            correlation = np.exp(-cdist(places.km, places.km) / self.length_km)
            nearness = torch.as_tensor(correlation, device=self.device)
            places.cache[self] = nearness * (kind[:, None] == kind)
        return self.at(values, places)[..., None] * places.cache[self]


class WithSensors(Noise):
    """The references' noise, and beside it Student noise with a variance for each kind of sensor.

    Each kind is a further stratum. New readings are always those of a reference.
    """

    heavy_tailed = True

    def __init__(self, reference: Gaussian, kinds: Sequence[str]) -> None:
        self.reference = reference
        self.kinds = kinds
        self.of_sensors = reference if reference.heavy_tailed else Student(dof=SENSOR_DOF)

    def learn(self, context: Context) -> None:
        reference = self.reference
        reference.learn(context)
        self.sensor_variances = _variance_of_each(
            context, "sensor_noise_variance", self.kinds, 0.02
        )
        self.value = reference.value
        self.episodes = reference.episodes
        self.censored = reference.censored
        self.inflation = reference.inflation
        self.monthly = reference.monthly
        self.scale = reference.scale
        self.grouping = reference.grouping
        self.flops_per_reading = reference.flops_per_reading + CALIBRATION_FLOPS
        self.bytes_per_reading = reference.bytes_per_reading + CALIBRATION_BYTES
        self.count_of_groups = reference.groups(context.network.days)[1]

    def groups(self, days: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
        return self.reference.groups(days)

    def strata(self, stations: pd.DataFrame) -> np.ndarray:
        kind = kind_numbers(self.kinds, stations)
        own = self.reference.strata(stations)
        references = (kind < 0)[None] if own is None else own & (kind < 0)
        return np.vstack([references, kind == np.arange(len(self.kinds))[:, None]])

    def variances(self, values: Draws) -> Tensor:
        references = self.reference.variances(values)
        sensors = self.sensor_variances(values).repeat_interleave(self.count_of_groups, -1)
        batch = sensors.shape[:-1]
        return torch.cat([references.expand(*batch, references.shape[-1]), sensors], -1)

    def weight(self, sites: Sites) -> np.ndarray:
        return self.reference.weight(sites)

    def variance_at(self, values: Draws, sites: Sites) -> Tensor:
        references = self.reference.variance_at(values, sites)
        kind = torch.as_tensor(kind_numbers(self.kinds, sites.table), device=references.device)
        if (kind < 0).all():
            return references
        factor = references.new_tensor(self.inflation / self.weight(sites))
        return references.where(kind < 0, self.sensor_variances(values)[kind] * factor)

    def working(self, given: Cavity, values: Draws) -> Working:
        pairs: Any = zip(
            self.of_sensors.working(given, values),
            self.reference.working(given, values),
            strict=True,
        )
        return Working(*(sensor.where(given.by_sensor, other) for sensor, other in pairs))

    def left_out_density(self, given: Cavity, values: Draws) -> Tensor:
        """Only the references' readings are scored."""
        return self.reference.left_out_density(given, values).masked_fill(given.by_sensor, np.nan)

    def adjusted(self, seen: np.ndarray, censored: np.ndarray) -> np.ndarray:
        return self.reference.adjusted(seen, censored)

    def adjustment(
        self, given: Cavity, working: Working, noise: Tensor, values: Draws
    ) -> Adjustment:
        return self.reference.adjustment(given, working, noise, values)
