"""A polynomial in the coordinates, plus covariates, for readings or for their logs."""

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.parts.covariates import Covariates, Written

# The powers of the two coordinates in each term.
TERMS = {
    "intercept": (0, 0),
    "east": (1, 0),
    "north": (0, 1),
    "east^2": (2, 0),
    "east:north": (1, 1),
    "north^2": (0, 2),
}
# A term is lost among the earlier ones when this little of it is its own.
LEAST_OWN_PART = 1e-6


def on_scale(readings: pd.DataFrame, transform: str, raw_setting: str) -> np.ndarray:
    """`raw_setting` is how the user asks for no log."""
    values = readings.to_numpy()
    for unfit, problem in (
        (np.isinf(values), "is not finite. Leave it out"),
        ((values <= 0) & (transform == "log"), f"has no log. Set {raw_setting}"),
    ):
        if unfit.any():
            time, station = np.argwhere(unfit)[0]
            raise InputError(
                f"Station {readings.columns[station]} reads {values[time, station]:g} (one of "
                f"{unfit.sum():,} such readings), which {problem}."
            )
    return np.log(values) if transform == "log" else values


class Trend:
    """`east` and `north` are centred on the stations, and share one scale, so that neither the
    unit nor the origin of the coordinates changes a coefficient."""

    def __init__(self, network: Network, order: int, covariates: Written) -> None:
        self.plane, self.centre = network.plane, network.km.mean(0)
        self.scale_km = float(np.sqrt(network.km.var(0).mean())) or 1.0
        self.powers = {name: power for name, power in TERMS.items() if sum(power) <= order}
        self.covariates = Covariates(network, covariates) if covariates else None
        self.names = [*self.powers, *(self.covariates.names if self.covariates else [])]

    def at(self, sites: Sites, km: np.ndarray) -> np.ndarray:
        """[days, places, terms]."""
        return self._joined(sites, km, self.covariates.at(sites) if self.covariates else None)

    def at_stations(self, network: Network) -> np.ndarray:
        columns = self.covariates.at_stations(network) if self.covariates else None
        return self._joined(network.sites, network.km, columns)

    def _joined(self, sites: Sites, km: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        east, north = ((km - self.centre) / self.scale_km).T
        surface = np.column_stack([east**i * north**j for i, j in self.powers.values()])
        surface = np.broadcast_to(surface, (len(sites.days), *surface.shape))
        return surface if columns is None else np.concatenate([surface, columns], -1)

    def least_squares(self, design: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The coefficients, for a design [readings, terms] that tells its terms apart."""
        if len(design) <= len(self.names):
            raise InputError(
                f"A trend of {len(self.names)} terms needs more than {len(design)} readings. "
                "Lower the trend's order, or use fewer covariates."
            )
        orthogonal, triangle = np.linalg.qr(design)
        lost = np.abs(triangle.diagonal()) <= LEAST_OWN_PART * np.sqrt(len(design))
        if lost.any():
            raise InputError(
                f"The trend's term {self.names[lost.argmax()]} cannot be told from the others at "
                "these stations. Lower the trend's order, or take the covariate out."
            )
        return np.linalg.solve(triangle, orthogonal.T @ response)
