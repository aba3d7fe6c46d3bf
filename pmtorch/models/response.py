"""From readings in µg/m³ to what a model fits, and back."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network

Transform = Literal["log", "standardised", "differenced"]


@dataclass(frozen=True)
class Response:
    """(log reading − centre) / scale, or the same of the log's change since the day before."""

    centre: float
    scale: float
    differenced: bool

    @classmethod
    def fitted_to(cls, network: Network, transform: Transform) -> Self:
        differenced = transform == "differenced"
        values = cls(0, 1, differenced).of(network)
        values = values[np.isfinite(values)]
        if len(values) < 2 or values.std() < 1e-12:
            what = "day-to-day changes" if differenced else "readings"
            raise InputError(
                f"{network.name} has too few different {what} to fit a model. "
                "Check its column of readings, or widen data.start and data.end."
            )
        if transform == "log":
            return cls(0, 1, False)
        return cls(float(values.mean()), float(values.std(ddof=1)), differenced)

    def of(self, network: Network) -> np.ndarray:
        """[days, stations], NaN in a gap."""
        logs = _logs(network)
        values = np.diff(logs, axis=0, prepend=np.nan) if self.differenced else logs
        return (values - self.centre) / self.scale

    def restore(self, values: Tensor) -> Tensor:
        """The log reading, or its change."""
        return self.centre + self.scale * values

    def restore_moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        return self.restore(mean), self.scale**2 * variance


def _logs(network: Network) -> np.ndarray:
    readings = network.readings.to_numpy()
    unfit = (readings <= 0) | np.isinf(readings)
    if unfit.any():
        day, station = np.argwhere(unfit)[0]
        raise InputError(
            f"{network.readings.columns[station]} reads {readings[day, station]:g} on "
            f"{network.days[day]:%Y-%m-%d}, which has no log ({unfit.sum():,} such readings). "
            "Raise them to a floor, as data=files does, or leave them out."
        )
    return np.log(readings)
