"""A smooth function of a covariate, which learns how much it bends."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.interpolate import BSpline
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.parts.base import Context, Draws, ParameterSpec
from pmtorch.parts.terms import LearntTerm
from pmtorch.parts.variables import Variable, identifier

DEGREE = 3
FEWEST_VALUES = 4
MOST_SEGMENTS = 50
# Of the response's variance, where the search for a smooth's variance starts.
STARTING_SHARE = 0.01


@dataclass(eq=False)
class Smooth(LearntTerm):
    """A smooth effect of one covariate: a straight line plus a cubic P-spline.

    The fit estimates the spline's variance around the line, and so how much the curve bends. Beyond
    the covariate's range in the fitting data, the spline keeps its last value and only the line
    goes on.

    Args:
        covariate: The covariate's name, or a formula of one column such as `"log1p(rain)"`. It
            needs at least four different values.
        segments: The number of equal pieces into which the covariate's range is cut, from 1 to 50.
        variance: The prior of the spline's variance around the line, or a number that fixes it. By
            default its square root has a 1% chance of exceeding the sd of the response.
        name: The prefix of `<name>_smooth_variance` and `<name>_spline`. The default is made of
            `covariate`.

    Example:
        ```python
        model = pmtorch.Model(parts.Smooth("temperature"), parts.StationEffect())
        ```
    """

    covariate: str
    segments: int = 10
    _: KW_ONLY
    variance: ParameterSpec = None
    name: str | None = None

    def learn(self, network: Network) -> None:
        reader = f"Smooth({self.covariate!r})"
        if not isinstance(self.segments, int) or not 1 <= self.segments <= MOST_SEGMENTS:
            raise InputError(f"{reader} has segments={self.segments}. Give 1 to {MOST_SEGMENTS}.")
        self.line = self.variable = line = Variable(self.covariate, reader)
        line.learn(network)
        self.variables = line.variables
        self.positive = line.positive
        self.longest_lag = line.longest_lag
        everywhere = line.standardised(with_weather_filled(network, line.weather)[0])
        seen = network.readings.notna().to_numpy()
        self.fitted_values = everywhere[seen if line.daily else seen.any(0, keepdims=True)]
        if (distinct := len(np.unique(self.fitted_values))) < FEWEST_VALUES:
            raise InputError(
                f"{reader} has only {distinct} different values to bend through. Put it in "
                "Covariates or GroupEffect."
            )
        self._learn_basis(self.fitted_values)
        self.prefix = self.name or identifier(self.covariate)
        self.reported_as = f"{self.prefix}_spline"
        self.axis = f"{self.prefix}_basis"
        self.labels = list(range(1, self._spline.c.shape[1] + 1))
        self.names = [f"{self.reported_as}[{label}]" for label in self.labels]

    def _learn_basis(self, values: np.ndarray) -> None:
        """Find columns whose coefficients are the B-splines' second differences.

        The line's share is taken out of them, and together they get a variance of 1.
        """
        self._ends = low, high = values.min(), values.max()
        knots = low + (high - low) * np.arange(-DEGREE, self.segments + DEGREE + 1) / self.segments
        count = self.segments + DEGREE
        from_differences = np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
        bends = BSpline(knots, from_differences, DEGREE)(values)
        straight = np.column_stack([np.ones_like(values), values])
        lines = np.linalg.lstsq(straight, bends, rcond=None)[0]
        size = np.sqrt(np.square(bends - straight @ lines).sum(1).mean())
        # On even knots, a line's B-spline coefficients are its values at these points.
        centres = knots[2 : count + 2]
        coefficients = from_differences - lines[0] - centres[:, None] * lines[1]
        self._spline = BSpline(knots, coefficients / size, DEGREE)

    def basis(self, standardised: np.ndarray) -> np.ndarray:
        """Return its columns [..., names] at standardised values of the covariate."""
        return self._spline(standardised.clip(*self._ends))

    def columns(self, sites: Sites) -> np.ndarray:
        return self.basis(self.variable.standardised(sites))

    def enter(self, context: Context) -> None:
        weak = ("pc_sd", context.response_sd, 0.01)
        start = STARTING_SHARE * context.response_sd**2
        name = f"{self.prefix}_smooth_variance"
        self._variance = context.positive(self.variance, name, weak, lambda _: start)
        self._unit = context.tensor(np.eye(len(self.names)))

    def prior_root(self, values: Draws) -> Tensor:
        return self._variance(values).sqrt()[..., None, None] * self._unit
