"""Latent components: a covariance in space, times a process in time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec, Part, Value
from pmtorch.parts.base import Locations as Locations
from pmtorch.parts.geometry import Geometry
from pmtorch.parts.kernels import SampledKernel, sets_own_variance, takes_curve
from pmtorch.parts.priors import Correlation, read_prior
from pmtorch.spatial.kernels import CORRELATION_AT_RANGE, IsotropicKernel, practical_range

LONGEST_MEMORY = 14
DIRECTIONS = 6
# A kernel's practical range is sought at these multiples of the network's width.
WIDTHS_TRIED = np.geomspace(1e-3, 100, 150)
VALUES_AT_ONCE = 500


@dataclass(frozen=True)
class AR:
    """A stationary AR(p) process in time, of unit variance. Order 0 makes days independent.

    prior: of log((1 + r) / (1 − r)), for each partial autocorrelation r.
    season: the prior of a yearly harmonic of its log sd; None keeps the sd constant.
    name: starts its parameter's name. Components share a process only if their ARs are equal, so
        a name gives one a memory of its own.
    """

    order: int = 1
    prior: tuple | list = ("normal", 0, 2.58)
    season: tuple | list | None = None
    name: str | None = None

    def enter(self, context: Context, parameter: str) -> Value:
        """The partial autocorrelations; of independent days, one of zero."""
        if not isinstance(self.order, int) or not 0 <= self.order <= LONGEST_MEMORY:
            raise InputError(
                f"ar={self.order} is not valid. Give 0 to {LONGEST_MEMORY} days, or None for a "
                "part that lasts."
            )
        if not self.order:
            none = context.tensor([0.0])
            return lambda _: none
        mean, sd = context.tensor(read_prior(self.prior, parameter, normal=True).parameters)
        prior, later = Correlation(mean, sd, self.order), [0.0] * (self.order - 1)
        lags = range(1, self.order + 1)
        return context.sampled(parameter, prior, lambda rough: [rough["pacf"], *later], lag=lags)


class Component(Part, ABC):
    """It lasts, or else changes from day to day as `ar` says."""

    ar: int | AR | None
    name: str | None
    # What it is called, and starts from, if it lasts and if it does not.
    roles = ("lasting", "field")
    variables: Sequence[str] = ()  # the stations' columns that it reads
    flops = 0.0  # of its covariance, if that is more than a kernel's

    @property
    def role(self) -> str:
        return self.roles[self.ar is not None]

    @property
    def plain(self) -> "Component":
        """Without the loadings by which several pollutants may share it."""
        return self

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        """A typical station's, for values that may be a batch."""
        return self.variance_value(values)

    def enter_variance(self, context: Context, given: ParameterSpec, rank: int) -> None:
        """`rank` counts the earlier components in the same role."""
        weak, role = (
            ("pc_sd", (5 if self.role == "field" else 2) * context.response_sd, 0.01),
            self.role,
        )
        self.variance_value = context.positive(
            given, f"{self.name}_variance", weak, lambda rough: rough[f"{role}_variance"] / 4**rank
        )

    @abstractmethod
    def learn(self, context: Context, rank: int) -> None: ...

    @abstractmethod
    def among(self, values: Draws, places: Locations) -> Tensor:
        """The covariance [..., places, places]."""

    @abstractmethod
    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        """Those rows' covariances with the anchors, and their own variances."""

    def derived(self, values: Draws) -> Draws:
        """What else to report, for values [draws, ...]."""
        return {}

    def anchors(self, stations: Locations) -> tuple[Locations, Tensor] | None:
        """Fewer places that determine it at the stations, and the weights [stations, those]."""
        return None


@dataclass(eq=False)
class StationEffect(Component):
    """What each station has to itself: a lasting effect, or with `ar` a series of its own."""

    ar: int | AR | None = None
    _: KW_ONLY
    variance: ParameterSpec = None
    name: str | None = None
    roles = ("station", "local")

    def learn(self, context: Context, rank: int) -> None:
        self.enter_variance(context, self.variance, rank)

    def among(self, values: Draws, places: Locations) -> Tensor:
        variance = self.variance_value(values)[..., None]
        return variance.expand(*variance.shape[:-1], len(places.km)).diag_embed()

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        variance, same = (
            self.variance_value(values),
            places.stations[rows, None] == anchors.stations,
        )
        return variance * torch.as_tensor(same, device=variance.device), variance.expand(len(same))


class SpatialField(Component):
    """A component that nearby places share."""

    unit = "km"

    @abstractmethod
    def correlation(self, values: Draws, distance: Tensor) -> Tensor:
        """[..., distances], averaged over directions."""

    @abstractmethod
    def practical_range(self, values: Draws) -> Tensor | None:
        """Where the correlation falls to 0.05, in km, for values [draws, ...]."""

    def derived(self, values: Draws) -> Draws:
        """One measure of range for every field, whatever its own parameters are."""
        km, prefix = self.practical_range(values), "" if self.name == "field" else f"{self.name}_"
        return {} if km is None else {f"{prefix}practical_range_km": km}


@dataclass(eq=False)
class Field(SpatialField):
    """A Gaussian field with any GPyTorch kernel, which sees km east and north of the stations'
    centre. The default is the exponential.

    ar: its memory in days, or None for a field that lasts.
    variance: its prior, or a fixed number. A kernel that has a scale of its own needs none.
    lengthscale: likewise, in place of a prior registered on the kernel.
    height: whether the kernel also sees the altitude, times a learned factor; or its prior.
    anisotropic: whether the plane is stretched, by a learned ratio in a learned direction.
    unit: "degrees" gives the kernel longitude and latitude.
    name: starts its parameters' names.
    """

    kernel: Kernel | None = None
    ar: int | AR | None = 1
    _: KW_ONLY
    variance: ParameterSpec = None
    lengthscale: ParameterSpec = None
    height: ParameterSpec | bool = False
    anisotropic: bool = False
    unit: Literal["km", "degrees"] = "km"
    name: str | None = None

    def learn(self, context: Context, rank: int) -> None:
        kernel = IsotropicKernel() if self.kernel is None else self.kernel
        if not isinstance(kernel, Kernel) or self.unit not in ("km", "degrees"):
            raise InputError(
                f"Field takes a GPyTorch kernel, such as RBFKernel(), and the unit km or degrees. "
                f"It was given {kernel!r} and {self.unit}."
            )
        self.device, network = context.device, context.network
        self.geometry = Geometry(context, str(self.name), self.unit, self.height, self.anisotropic)
        self.flattened = self.geometry.curved and not takes_curve(kernel, self.geometry.columns)
        if self.flattened:
            self.geometry.curved, self.map_error = False, network.plane.stretch(network.km)
        self.variables = ["altitude"] * self.geometry.has_height
        self.sampled = SampledKernel(
            kernel, self.geometry.plain(Locations.of(network, network.sites))
        )
        self.scaled = self.variance is not None or not sets_own_variance(kernel)
        if self.scaled:
            self.enter_variance(context, self.variance, rank)
        widths = (0.25 if self.ar is None else 0.5) / 8**rank
        self.sampled.enter(
            context, str(self.name), self.lengthscale, lambda _: widths * self.sampled.width
        )
        self.geometry.enter(context)

    def derived(self, values: Draws) -> Draws:
        return super().derived(values) | self.geometry.derived(values)

    def findings(self, typical: Draws) -> Findings:
        if not self.flattened:
            return Findings()
        note = (
            f"The kernel of {self.name} treats its axes apart, so it sees the flat map, whose "
            f"distances are off by up to {self.map_error:.1%}. For true ones, give a kernel with "
            "one length scale, and anisotropic=True."
        )
        return Findings(notes=[note])

    def among(self, values: Draws, places: Locations) -> Tensor:
        x = self.geometry.at(values, places)
        covariance = self.sampled(values, x, x)
        return (
            self.variance_value(values)[..., None, None] * covariance if self.scaled else covariance
        )

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        x, scale = (
            self.geometry.at(values, places)[rows],
            self.variance_value(values) if self.scaled else 1,
        )
        return scale * self.sampled(
            values, x, self.geometry.at(values, anchors)
        ), scale * self.sampled(values, x, None)

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        own = self.sampled(values, self.geometry.at(values, stations), None).mean(-1)
        return own * self.variance_value(values) if self.scaled else own

    def correlation(self, values: Draws, distance: Tensor) -> Tensor:
        angle = torch.arange(DIRECTIONS).to(distance) * math.pi / DIRECTIONS
        level = [0 * angle] * (self.geometry.columns - 2)
        ways = torch.stack([angle.cos(), angle.sin(), *level], 1)
        points = torch.cat([0 * ways[:1], (distance[:, None, None] * ways).flatten(0, 1)])
        x = self.geometry.warped(values, points)
        both = self.sampled(values, x[..., :1, :], x)[..., 0, :]
        return (both[..., 1:] / both[..., :1]).unflatten(-1, (-1, DIRECTIONS)).mean(-1)

    def practical_range(self, values: Draws) -> Tensor | None:
        kernel, count = self.sampled.kernel, len(next(iter(values.values())))
        if self.unit != "km":
            return None
        if type(kernel) is IsotropicKernel and [s.value.numel() for s in self.sampled.slots] == [1]:
            phi = kernel.shape.phi_per_lengthscale * self.sampled.values[0](values)
            return (practical_range(kernel.shape) * phi).expand(count)
        km = torch.as_tensor(self.sampled.width * WIDTHS_TRIED, device=self.device)
        blocks = (
            {k: v[i : i + VALUES_AT_ONCE] for k, v in values.items()}
            for i in range(0, count, VALUES_AT_ONCE)
        )
        curves = [self.correlation(block, km).view(-1, len(km)) for block in blocks]
        return _first_crossing(torch.cat(curves), km, count)


def _first_crossing(curves: Tensor, km: Tensor, count: int) -> Tensor | None:
    """None if most curves never fall so low; the rest are held at the furthest distance."""
    below = curves < CORRELATION_AT_RANGE
    if below.any(1).double().mean() < 0.5:
        return None
    after = below.double().argmax(1, keepdim=True).clamp(min=1)
    high, low = curves.gather(1, after - 1), curves.gather(1, after)
    share = ((high - CORRELATION_AT_RANGE) / (high - low)).nan_to_num().clamp(0, 1)
    found = (km[after - 1] * (km[after] / km[after - 1]) ** share)[:, 0].where(below.any(1), km[-1])
    return found.expand(count) if len(found) == count else found[:1].expand(count)
