"""Latent components: a covariance in space, times a process in time."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from pmtorch.core.batches import Room, batches
from pmtorch.core.errors import InputError
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec, Part, Value
from pmtorch.parts.base import Locations as Locations
from pmtorch.parts.geometry import Geometry, Inputs
from pmtorch.parts.kernels import SampledKernel, sets_own_variance, takes_curve
from pmtorch.parts.priors import Correlation, read_prior
from pmtorch.parts.user_code import Vectorised, in_double
from pmtorch.parts.variables import identifier
from pmtorch.solvers.linalg import cholesky, jittered
from pmtorch.spatial.kernels import CORRELATION_AT_RANGE, IsotropicKernel, practical_range

LONGEST_MEMORY = 14
DIRECTIONS = 6
# A kernel's practical range is sought at these multiples of the network's width.
WIDTHS_TRIED = np.geomspace(1e-3, 100, 150)
# Only the diagonal of a block of places is wanted, so a block takes this share of its room.
DIAGONAL_SHARE = 1 / 6


@dataclass(frozen=True)
class AR:
    """A stationary autoregressive process in time, with a variance of one.

    Give it as the `ar` of a component, where a plain `ar=p` is short for `AR(p)`. The fit estimates
    its partial autocorrelations, and reports them as `pacf[1]` to `pacf[p]`. Components share one
    process if their `AR`s are equal.

    Args:
        order: The number of earlier days (or hours, for hourly readings) that each value depends
            on, from 0 to 14. With 0, the days are independent.
        prior: The normal prior of log((1 + r) / (1 − r)), for each partial autocorrelation r.
        season: A normal prior such as `["normal", 0, 0.5]`, which lets the component's sd follow
            the year. The sd is multiplied by exp(a sin ωt + b cos ωt), and a and b each have this
            prior. None keeps the sd constant. It must be the same for all of a model's components
            that change in time.
        name: The prefix of the parameter, as in `common_pacf`. A name of its own gives a component
            a process of its own.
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
        # On an axis shared with a memory of another order, the shorter would be padded with NaN.
        is_shared = all(axes.get("lag", lags) == lags for axes in context.axes.values())
        axis = {"lag" if is_shared else f"{parameter}_lag": lags}
        return context.sampled(parameter, prior, lambda rough: [rough["pacf"], *later], **axis)


class Component(Part):
    """The base class of latent components, which are Gaussian processes with a mean of zero.

    A subclass writes `covariance`, and may set the attributes below on the class.

    Attributes:
        priors: The prior of each parameter of `covariance`, by name. A prior is a torch
            distribution of one number, a list such as `["gamma", 2, 1]`, or a number that fixes the
            parameter.
        variables: The columns of the stations that `covariance` reads. Maps and points must then
            supply them.
        ar: The order of the component's autoregressive process in time, or an `AR`. The default,
            None, makes the component constant in time.

    Example:
        ```python
        class Valley(parts.Component):
            variables = ["altitude"]
            priors = {"depth_m": ["lognormal", 5, 1]}

            def covariance(self, first, second, depth_m):
                rows = torch.tensor(first.table["altitude"].to_numpy())
                columns = torch.tensor(second.table["altitude"].to_numpy())
                return 0.1 * torch.exp(-(rows[:, None] - columns).abs() / depth_m)
        ```
    """

    ar: int | AR | None = None
    name: str | None = None
    priors: Mapping[str, Any] = {}
    variables: Sequence[str] = ()  # the stations' columns that it reads
    times: str | None = None  # a covariate that multiplies it
    # What it is called, and starts from, if it lasts and if it does not.
    roles = ("lasting", "field")
    flops = 0.0  # of its covariance, if that is more than a kernel's
    # Whether near places are the most alike, which the neighbour solver takes for granted.
    is_local = True

    def covariance(self, first: Locations, second: Locations, *args: Any, **values: Any) -> Tensor:
        """Return the covariance between two sets of places, on the scale of the response.

        The covariance of two places may depend only on those two places.

        Args:
            first: The places of the rows. `first.km` is an array [places, 2] of km east and north,
                and `first.table` is a DataFrame with columns like the stations'.
            second: The places of the columns, in the same form.
            *args: Nothing is passed here. It lets a subclass name its parameters in its signature.
            **values: One value of each parameter in `priors`, as a tensor, by name.

        Returns:
            A tensor with a row for each of the first places and a column for each of the second.
        """
        raise InputError(
            f"{type(self).__name__} has no covariance. Give it the method "
            "covariance(self, first, second, ...), with an argument for each of its priors."
        )

    @property
    def own_name(self) -> str | None:
        """What it is called unless it is given a name, if not by its role."""
        return None

    @property
    def role(self) -> str:
        return self.roles[self.ar is not None]

    @property
    def plain(self) -> "Component":
        """Without the loadings by which several pollutants may share it."""
        return self

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        """A typical station's, for values that may be a batch."""
        return self.among(values, stations).diagonal(dim1=-2, dim2=-1).mean(-1)

    def enter_variance(self, context: Context, given: ParameterSpec, rank: int) -> None:
        """`rank` counts the earlier components in the same role."""
        weak, role = (
            ("pc_sd", (5 if self.role == "field" else 2) * context.response_sd, 0.01),
            self.role,
        )
        self.variance_value = context.positive(
            given, f"{self.name}_variance", weak, lambda rough: rough[f"{role}_variance"] / 4**rank
        )

    def learn(self, context: Context, rank: int) -> None:
        before = set(context.priors)
        self._parameters = {name: context.own(name, prior) for name, prior in self.priors.items()}
        self._sampled = [name for name in context.priors if name not in before]
        self._device = context.device
        self._vectorised = Vectorised[Tensor]()
        stations = Locations.of(context.network, context.network.sites)
        drawn = {name: context.priors[name].sample() for name in self._sampled}
        whole = self.among(drawn, stations)
        _require_covariance(type(self).__name__, whole, len(stations.km))
        rows = np.arange(len(whole))[::-2].copy()
        block = self._covariance(drawn, stations.some(rows), stations)
        if block.shape != whole[rows].shape or not block.allclose(whole[rows]):
            raise InputError(
                f"{type(self).__name__}.covariance gives two places another value when others come "
                "with them, so its predictions would be wrong. It may depend only on those two. "
                "For what each station has to itself, use StationEffect."
            )

    def _covariance(self, values: Draws, first: Locations, second: Locations) -> Tensor:
        def at(sampled: Draws) -> Tensor:
            parameters = {name: value(sampled) for name, value in self._parameters.items()}
            with in_double(self._device):
                return torch.as_tensor(self.covariance(first, second, **parameters)).double()

        own = {name: values[name] for name in self._sampled}
        return self._vectorised(at, own) if any(x.ndim for x in own.values()) else at(own)

    def among(self, values: Draws, places: Locations) -> Tensor:
        """Return the covariance [..., places, places]."""
        return self._covariance(values, places, places)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        """Return those rows' covariances with the anchors, and their own variances."""
        numbers = np.arange(len(places.km))[rows]
        cross = self._covariance(values, places.some(numbers), anchors)
        step = math.isqrt(int(DIAGONAL_SHARE * Room.CACHE.numbers(cross.device)))
        blocks = np.split(numbers, range(step, len(numbers), step))
        own = [self.among(values, places.some(block)).diagonal() for block in blocks]
        return cross, torch.cat(own)

    def derived(self, values: Draws) -> Draws:
        """What else to report, for values [draws, ...]."""
        return {}

    def anchors(self, stations: Locations) -> tuple[Locations, Tensor] | None:
        """Fewer places that determine it at the stations, and the weights [stations, those]."""
        return None


def _require_covariance(name: str, covariance: Tensor, size: int) -> None:
    if covariance.shape != (size, size):
        raise InputError(
            f"{name}.covariance gives the shape {tuple(covariance.shape)}. It should have a row "
            f"for each of the first places and a column for each of the second: {size, size}."
        )
    is_sound = covariance.isfinite().all() and covariance.allclose(covariance.T)
    if not is_sound or cholesky(jittered(covariance, 1e-8)).isnan().any():
        raise InputError(
            f"{name}.covariance is no covariance at the stations. It must be finite, symmetric "
            "and positive semidefinite, with a variance above zero at each."
        )


@dataclass(eq=False)
class StationEffect(Component):
    """A random effect for each station, independent of the other stations' effects.

    It stands for what is peculiar to a site, such as a nearby road. At a place without a station
    the effect is unknown, so its variance widens the prediction.

    Args:
        ar: None makes each effect constant in time. An order or an `AR` gives each station an
            autoregressive series of its own.
        variance: The prior of the effects' variance, or a number that fixes it. By default its
            square root has a 1% chance of exceeding twice the sd of the response.
        name: The prefix of the parameter `<name>_variance`. The default is `station`, or `local` if
            `ar` is given.
    """

    ar: int | AR | None = None
    _: KW_ONLY
    variance: ParameterSpec = None
    name: str | None = None
    roles = ("station", "local")

    def learn(self, context: Context, rank: int) -> None:
        self.enter_variance(context, self.variance, rank)

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        return self.variance_value(values)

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


@dataclass(eq=False)
class CommonSeries(Component):
    """One series in time that every place shares, such as the rise and fall of a whole city.

    A `Field` learns its autocorrelation almost wholly from the differences between stations, which
    are many and short-lived. Given an `AR` of its own, this part learns the autocorrelation of the
    stations' common level.

    Args:
        ar: The order of its autoregressive process, or an `AR`. It shares that process with any
            component that has an equal `ar`, so write `AR(2, name="common")` to keep it apart.
        variance: The prior of the series' variance, or a number that fixes it. By default its
            square root has a 1% chance of exceeding five times the sd of the response.
        name: The prefix of the parameter `<name>_variance`. The default is `common`.
    """

    ar: int | AR = 1
    _: KW_ONLY
    variance: ParameterSpec = None
    name: str | None = None

    @property
    def own_name(self) -> str:
        return "common"

    def learn(self, context: Context, rank: int) -> None:
        self.enter_variance(context, self.variance, rank)

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        return self.variance_value(values)

    def among(self, values: Draws, places: Locations) -> Tensor:
        variance = self.variance_value(values)
        size = len(places.km)
        return variance[..., None, None] * variance.new_ones(size, size)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        variance = self.variance_value(values)
        size = len(places.km[rows])
        return variance.expand(size, len(anchors.km)), variance.expand(size)


class SpatialField(Component):
    """A component that nearby places share."""

    unit = "km"

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        return self.variance_value(values)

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
    """A Gaussian random field in space, or in space and time, with any GPyTorch kernel.

    The covariance between place s at time t and place s' at time t' is

        variance × kernel(s, s') × autocorrelation(t − t')

    The kernel is given km east and north of the stations' centre. The fit estimates the kernel's
    parameters, and reports as the practical range the distance at which the correlation is 0.05.

    Args:
        kernel: A GPyTorch kernel, whose priors and constraints are respected. The default is the
            exponential kernel.
        ar: The order of the field's autoregressive process in time, or an `AR`. With 0, the days
            are independent. None makes the field constant in time.
        variance: The prior of the field's variance, or a number that fixes it. By default its
            square root has a 1% chance of exceeding five times the sd of the response, or twice
            that sd if `ar` is None. A kernel with a scale of its own, such as a `ScaleKernel`, gets
            no further variance unless you give one here.
        lengthscale: The prior of the kernel's one length scale, in km by default, or a number that
            fixes it. It replaces any prior on the kernel. Without either, the prior is log-normal,
            with a median of a quarter of the network's width and a log sd of 1.25.
        height: Whether a difference in altitude counts as distance. One km of height then counts as
            `<name>_height_factor` km. True gives that factor a log-normal prior with a median of
            100 and a log sd of 1. You may give another prior, or a number, in place of True.
        anisotropic: Whether the range depends on the direction. The fit reports the longest range
            over the shortest as `<name>_range_ratio`, and the direction of the longest as
            `<name>_direction`, in degrees clockwise from north.
        unit: With `"degrees"`, the kernel is given longitude and latitude in place of km. The field
            then takes neither `height` nor `anisotropic`.
        times: A covariate that multiplies the field, which makes the field a slope that varies over
            the map. It is standardised as in `Covariates`. A daily covariate needs `ar=None`.
        inputs: Covariates that the kernel is given, standardised, in place of the coordinates. They
            must be constant in time. The field then takes no `height`, `anisotropic` or `unit`.
        name: The prefix of the field's parameters, as in `<name>_variance`. The default is `field`,
            or `lasting` if `ar` is None, or the covariates that `inputs` and `times` name.

    Example:
        ```python
        daily = parts.Field(gpytorch.kernels.MaternKernel(nu=1.5), ar=1)
        lasting = parts.Field(ar=None, height=True, lengthscale=["gamma", 4, 0.1])
        model = pmtorch.Model(daily, lasting)
        ```
    """

    kernel: Kernel | None = None
    ar: int | AR | None = 1
    _: KW_ONLY
    variance: ParameterSpec = None
    lengthscale: ParameterSpec = None
    height: ParameterSpec | bool = False
    anisotropic: bool = False
    unit: Literal["km", "degrees"] = "km"
    times: str | None = None
    inputs: Sequence[str] | None = None
    name: str | None = None

    @property
    def own_name(self) -> str | None:
        inputs = [self.inputs] if isinstance(self.inputs, str) else self.inputs or []
        return identifier(" ".join(map(str, [*inputs, self.times or ""]))) or None

    def _geometry(self, context: Context) -> Geometry:
        name = str(self.name)
        if self.inputs is None:
            return Geometry(context, name, self.unit, self.height, self.anisotropic)
        if self.height is not False or self.anisotropic or self.unit != "km":
            raise InputError(
                "A Field with inputs= sees no coordinates, so it takes no height=, anisotropic= or "
                "unit=. For a length scale on each input, give the kernel ard_num_dims."
            )
        self.is_local = False
        return Inputs(context, name, [self.inputs] if isinstance(self.inputs, str) else self.inputs)

    def learn(self, context: Context, rank: int) -> None:
        kernel = IsotropicKernel() if self.kernel is None else self.kernel
        if not isinstance(kernel, Kernel) or self.unit not in ("km", "degrees"):
            raise InputError(
                f"Field takes a GPyTorch kernel, such as RBFKernel(), and the unit km or degrees. "
                f"It was given {kernel!r} and {self.unit}."
            )
        self.device, network = context.device, context.network
        self.geometry = self._geometry(context)
        self.flattened = self.geometry.curved and not takes_curve(kernel, self.geometry.columns)
        if self.flattened:
            self.geometry.curved, self.map_error = False, network.plane.stretch(network.km)
        self.variables = self.geometry.variables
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
        if self.unit != "km" or not self.is_local:
            return None
        if type(kernel) is IsotropicKernel and [s.value.numel() for s in self.sampled.slots] == [1]:
            phi = kernel.shape.phi_per_lengthscale * self.sampled.values[0](values)
            return (practical_range(kernel.shape) * phi).expand(count)
        km = torch.as_tensor(self.sampled.width * WIDTHS_TRIED, device=self.device)
        blocks = (
            {name: value[span] for name, value in values.items()}
            for span in batches(count, len(km), self.device, Room.CACHE)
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
