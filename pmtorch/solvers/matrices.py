"""A `LinearGaussian`, written out as the whole matrices that the exact solvers work on."""

from typing import NamedTuple, Self

from torch import Tensor

from pmtorch.solvers.problem import Adjustment, LinearGaussian, Observations

# The banded solver loses its digits below this ratio of the noise's variance to the field's.
LEAST_NOISE = 3e-5


class Matrices(NamedTuple):
    """For a batch of values, `noise` leads with the batch, and the others may."""

    noise: Tensor  # its variances [strata × groups]
    lasting: Tensor | None  # the covariance of w [stations, stations]
    daily: Tensor | None  # that of ξ on one day, among its anchors [m, m]
    shift: Tensor | None  # what is added to the response [days, stations]
    added_density: Tensor | None  # what is added to the log density

    @classmethod
    def of(cls, given: LinearGaussian, observed: Observations) -> Self:
        noise = given.noise
        batches = [noise.shape[:-1]]
        lasting = daily = None
        if given.lasting:
            lasting = given.lasting.space.among_anchors()
            batches.append(lasting.shape[:-2])
        if given.daily:
            (process,) = given.daily
            assert process.pacf is not None
            daily = process.space.among_anchors()
            noise = noise.maximum(LEAST_NOISE * daily[..., :1, 0])
            batches += [daily.shape[:-2], process.pacf.shape[:-1], given.scale.shape[:-1]]
        if given.coefficient_root is not None:
            batches.append(given.coefficient_root.shape[:-2])
        shift, added_density = given.adjustment(None) if given.adjustment else Adjustment()
        if shift is not None:
            batches.append(shift.shape[:-1])
            shift = shift.unflatten(-1, observed.response.shape)
        if added_density is not None:
            added_density = added_density.sum(-1)
        # A noise that is held fixed lacks the batch of the other parts.
        noise = noise.expand(*max(batches, key=len), -1)
        return cls(noise, lasting, daily, shift, added_density)

    def adjusted(self, log_density: Tensor) -> Tensor:
        return log_density if self.added_density is None else log_density + self.added_density
