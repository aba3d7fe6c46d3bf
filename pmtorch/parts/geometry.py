"""The coordinates that a field's kernel sees: east and north, stretched or not; perhaps height;
and for a wide network, the Earth's curve.

Distances are then straight lines through the Earth, so that a kernel that is valid in space stays
valid, as most do not with distances over the ground.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws, Locations, ParameterSpec
from pmtorch.parts.variables import Variable

log = logging.getLogger(__name__)

WIDEST_DEGREES = 180
# 1 km of height counts as about this many km of distance.
HEIGHT_PRIOR = ("lognormal", math.log(100), 1.0)
# Of the two parts of half the log of the ratio of ranges.
STRETCH_SD = 0.4


class Geometry:
    def __init__(
        self,
        context: Context,
        name: str,
        unit: str,
        height: ParameterSpec | bool,
        anisotropic: bool,
    ) -> None:
        network, self.device, self.name, self.unit = context.network, context.device, name, unit
        self.plane, self.centre = network.plane, network.km.mean(0)
        self.has_height, self.anisotropic = height is not False, anisotropic
        if unit != "km" and (self.has_height or anisotropic):
            raise InputError(
                f"height= and anisotropic= need distances in km. Leave out unit={unit}."
            )
        if unit != "km" and not network.flat and network.plane.on_earth:
            _check_degrees(network)
        self.height, self.curved = height, network.plane.wide and unit == "km"

    @property
    def columns(self) -> int:
        return 2 + self.has_height + self.curved

    @property
    def variables(self) -> list[str]:
        return ["altitude"] if self.has_height else []

    def enter(self, context: Context) -> None:
        if self.has_height:
            given, start = None if self.height is True else self.height, math.exp(HEIGHT_PRIOR[1])
            self.factor = context.positive(
                given, f"{self.name}_height_factor", HEIGHT_PRIOR, lambda _: start
            )
        if self.anisotropic:
            mean, sd = context.tensor([0, STRETCH_SD])
            normal = dist.Normal(mean, sd, validate_args=False)
            prior = normal.expand([2]).to_event(1)
            self.stretch = context.sampled(
                f"{self.name}_stretch", prior, lambda _: 0, axis=["east", "northeast"]
            )

    def plain(self, places: Locations) -> Tensor:
        """[places, columns] on the host, unstretched: km east and north of the stations' centre,
        the altitude, and how far the ground lies below the centre's horizon."""
        sites = Sites(places.table, places.table.index[:0])
        if self.unit != "km":
            return torch.tensor(self.plane.to_degrees(sites.coordinates))
        flat = torch.from_numpy(
            self.plane.to_xyz(sites.coordinates) if self.curved else places.km - self.centre
        )
        if not self.has_height:
            return flat
        altitude = places.table.get("altitude")
        if altitude is None or altitude.isna().any():
            where = "" if altitude is None else f" for {some(altitude.index[altitude.isna()])}"
            raise InputError(
                f"Height counts as distance, but the altitude is missing{where}. Give it in a "
                "column named altitude, or fit without height."
            )
        up = torch.tensor(altitude.to_numpy(float))[:, None] / 1000
        return torch.cat([flat[:, :2], up, flat[:, 2:]], 1)

    def at(self, values: Draws, places: Locations) -> Tensor:
        """[..., places, columns]."""
        return self.warped(values, self._on_device(places))

    def _on_device(self, places: Locations) -> Tensor:
        """A map's many patches pick their rows from one table, which is read once."""
        if self not in places.cache:
            if places.picked is None:
                places.cache[self] = self.plain(places).to(self.device)
            else:
                whole, numbers = places.picked
                rows = torch.tensor(numbers.copy(), device=self.device)
                places.cache[self] = self._on_device(whole)[rows]
        return places.cache[self]

    def warped(self, values: Draws, x: Tensor) -> Tensor:
        if not (self.has_height or self.anisotropic):
            return x
        east, north, *up = x.unbind(-1)
        if self.anisotropic:
            # exp(−M) for M = [[a, b], [b, −a]], which keeps areas and is smooth at isotropy.
            a, b = self.stretch(values)[..., None].unbind(-2)
            size = (a.square() + b.square() + 1e-24).sqrt()
            even, odd = size.cosh(), size.sinh() / size
            east, north = (
                even * east - odd * (a * east + b * north),
                even * north - odd * (b * east - a * north),
            )
        if self.has_height:
            up[0] = self.factor(values)[..., None] * up[0]
        return torch.stack(torch.broadcast_tensors(east, north, *up), -1)

    def derived(self, values: Draws) -> Draws:
        """The longest range over the shortest, and its bearing in degrees from north."""
        if not self.anisotropic:
            return {}
        a, b = self.stretch(values).unbind(-1)
        typical = torch.atan2(b.mean(), a.mean())
        # Taken around the typical direction, so that an interval may straddle north.
        turn = (torch.atan2(b, a) - typical + math.pi) % (2 * math.pi) - math.pi
        return {
            f"{self.name}_range_ratio": (2 * a.hypot(b)).exp(),
            f"{self.name}_direction": 90 - (typical + turn).rad2deg() / 2,
        }


class Inputs(Geometry):
    """Lasting covariates, standardised, in place of the coordinates."""

    def __init__(self, context: Context, name: str, formulas: Sequence[str]) -> None:
        super().__init__(context, name, "km", height=False, anisotropic=False)
        self.curved = False
        self._day = context.network.days[:1]
        self._inputs = [Variable(text, "Field(inputs=)") for text in formulas]
        if not self._inputs:
            raise InputError("Field(inputs=) is empty. Name a covariate, or leave it out.")
        for each in self._inputs:
            each.learn(context.network)
            if each.daily:
                raise InputError(
                    f"A field's inputs must last, and {each.text} changes by the day. For a curve "
                    f"in it, use Smooth({each.text!r})."
                )

    @property
    def columns(self) -> int:
        return len(self._inputs)

    @property
    def variables(self) -> list[str]:
        return [name for each in self._inputs for name in each.variables]

    def plain(self, places: Locations) -> Tensor:
        sites = Sites(places.table, self._day)
        return torch.tensor(np.column_stack([x.standardised(sites)[0] for x in self._inputs]))


def _check_degrees(network: Network) -> None:
    lon = network.plane.to_degrees(network.sites.coordinates)[:, 0]
    if (span := lon.max() - lon.min()) > WIDEST_DEGREES:
        log.warning(
            "The stations span %.0f° of longitude, so degrees are no measure of their distances. "
            "Fit with model.distance=km, or model=spacetime.",
            span,
        )
