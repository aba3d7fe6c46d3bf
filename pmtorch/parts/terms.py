"""Mean terms: columns whose coefficients are integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from torch import Tensor
from torch.distributions import Distribution

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws, Part

# The powers of the two coordinates in each term of a trend surface.
POWERS = {
    "intercept": (0, 0),
    "east": (1, 0),
    "north": (0, 1),
    "east^2": (2, 0),
    "east:north": (1, 1),
    "north^2": (0, 2),
}

# Of a term's coefficients: ["normal", mean, sd], "flat", or None for one scaled to the data.
CoefficientPrior = Sequence[Any] | Distribution | str | None


class Term(Part, ABC):
    """The base class of linear terms of the mean: columns that each get a coefficient.

    A subclass sets `names` and writes `columns`. The columns are used as they are, without
    standardising. Each coefficient has a normal prior around zero, with an sd of 2.5 s for one sd
    of its column, where s is the sd of the response.

    Attributes:
        names: The name of each column. Its coefficient is reported as `beta[<name>]`.
        variables: The columns of the stations and the weather variables that `columns` reads. Maps
            and points must then supply them.

    Example:
        ```python
        class Heating(parts.Term):
            names = ["heating"]
            variables = ["temperature"]

            def columns(self, sites):
                temperature = sites.weather["temperature"].loc[sites.days]
                return np.maximum(15 - temperature.to_numpy(), 0)[..., None]
        ```
    """

    names: Sequence[str]  # of its columns, and so of beta[...] in the summary
    prior: CoefficientPrior = None
    # The stations' columns and the weather that it reads, which maps and points must then supply.
    variables: Sequence[str] = ()
    positive: Sequence[str] = ()  # those that it takes a log or a root of
    longest_lag = 0
    has_level = False  # whether it makes an intercept needless

    def learn(self, network: Network) -> None:
        """Keep whatever `columns` needs of the fitting data, such as a centre and a scale.

        A fit calls this on its own copy of the term, before `columns`. By default it does nothing.

        Args:
            network: The stations and readings that are being fitted.
        """

    @abstractmethod
    def columns(self, sites: Sites) -> np.ndarray:
        """Return the term's columns at some places and days.

        Args:
            sites: The places and days. `sites.table` has a row for each place, with columns like
                the stations'. `sites.days` holds the days, or the hours. `sites.weather` maps each
                weather variable to a DataFrame of days by places, which may start earlier.

        Returns:
            An array [days, places, names]. Either of the first two axes may have a length of 1, if
                the columns do not change along it.
        """

    def given(self, network: Network) -> Self:
        """On other days or stations, for a term that reads more than the `sites`."""
        return self


class LearntTerm(Term):
    """A term whose coefficients have a prior that is learnt, with a mean of zero.

    A fit reports them apart from β, as the variable `reported_as`, with `labels` along its `axis`.
    """

    reported_as: str
    axis: str
    labels: Sequence[Any]
    line: Term | None = None  # of ordinary coefficients, which go with it

    def enter(self, context: Context) -> None:
        """Enter the prior's parameters."""

    @abstractmethod
    def prior_root(self, values: Draws) -> Tensor:
        """Return the lower factor [..., names, names] of the coefficients' prior covariance."""


def require_values(columns: np.ndarray, names: Sequence[str], network: Network) -> None:
    """Wherever there is a reading."""
    lacking = ~np.isfinite(columns) & network.readings.notna().to_numpy()[..., None]
    if lacking.any():
        day, station, column = np.argwhere(lacking)[0]
        raise InputError(
            f"The covariate {names[column]} has no value at {network.stations.index[station]} on "
            f"{network.clock.text(network.days[day])} ({lacking.any(-1).sum():,} readings lack "
            "one). Supply it, narrow data.start and data.end, or change model.covariates."
        )


@dataclass
class Intercept(Term):
    """A constant term, reported as `beta[intercept]`.

    A `Model` adds one by itself unless another term supplies a level, so you need this class only
    to set the prior.

    Args:
        prior: The prior of the constant. The default is normal around the mean of the response,
            with ten times the response's sd.
    """

    prior: CoefficientPrior = None
    names, has_level = ("intercept",), True

    def columns(self, sites: Sites) -> np.ndarray:
        return np.ones((1, 1, 1))


@dataclass
class Trend(Term):
    """A trend surface: a polynomial in the coordinates, with its intercept.

    The coordinates `east` and `north` are centred on the stations, and divided by one common scale.
    The coefficients therefore depend on neither the unit nor the origin of the coordinates.

    Args:
        order: The polynomial's degree. 0 is a constant, 1 adds `east` and `north`, and 2 also adds
            `east^2`, `east:north` and `north^2`.
        prior: The prior of each coefficient. The default is normal around zero, with an sd of 2.5 s
            for one sd of its column, where s is the sd of the response. The constant has the
            default of `Intercept`.
    """

    order: int = 1
    prior: CoefficientPrior = None
    has_level = True

    def learn(self, network: Network) -> None:
        if self.order not in (0, 1, 2):
            raise InputError(f"Trend(order={self.order}) is not valid. Give 0, 1 or 2.")
        self.plane, self.centre = network.plane, network.km.mean(0)
        self.scale_km = float(np.sqrt(network.km.var(0).mean())) or 1.0
        self.names = [name for name, powers in POWERS.items() if sum(powers) <= self.order]

    def columns(self, sites: Sites) -> np.ndarray:
        if not self.order:
            return np.ones((1, 1, 1))
        east, north = ((self.plane.to_km(sites.coordinates) - self.centre) / self.scale_km).T
        return np.dstack(
            [east ** POWERS[name][0] * north ** POWERS[name][1] for name in self.names]
        )
